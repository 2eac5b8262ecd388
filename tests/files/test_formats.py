"""Curves and matrices in the files of NumPy, MATLAB, Excel and others."""

import bz2
import contextlib
import gzip
import io
import lzma
import pickle
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import separatrix as sx
from separatrix.files import matrices
from separatrix.files.curves import sources
from separatrix.files.curves.columns import Choices
from separatrix.files.curves.reading import read_curves
from separatrix.studies.data_file import read_data_file
from separatrix.studies.study_file import read_study

T = np.arange(1, 9) / 2
A, B = np.exp(2 * T), np.exp(1.5 * T)
H = np.array([[1.5, 2 - 0.25j, 0], [2 + 0.25j, -1, 1j], [0, -1j, 1e-27]])


def saved(write, *values, **options):
    file = io.BytesIO()
    write(file, *values, **options)
    return file.getvalue()


def workbook(file, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)


def matlab_73(file, **variables):
    """HDF5 after a header of 512 bytes, with arrays stored by columns."""

    def stored(values):
        return (
            np.rec.fromarrays([values.real, values.imag], names="real,imag")
            if np.iscomplexobj(values)
            else values
        )

    with h5py.File(file, "w", userblock_size=512) as root:
        for name, value in variables.items():
            if sparse.issparse(value):
                group = root.create_group(name)
                group.attrs["MATLAB_sparse"] = value.shape[0]
                group.update(
                    data=stored(value.data), ir=value.indices.astype("u8"), jc=value.indptr.astype("u8")
                )
            else:
                root[name] = stored(np.atleast_2d(value).T) if isinstance(value, np.ndarray) else value
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


TEXT = saved(np.savetxt, np.c_[T, A], header="t C")
ONE, TWO = {"": 2}, {"A": 2, "B": 1.5}
CURVES = {
    "columns.npy": (saved(np.save, np.c_[T, A]), ONE),
    "rows.npy": (saved(np.save, [T, A, A / 10]), ONE),
    "complex.npy": (saved(np.save, [T, A + 1e-15j]), ONE),
    "records.npy": (saved(np.save, np.rec.fromarrays([A, T, B], names="A,t,B")), TWO),
    "named.npz": (saved(np.savez, A=A, K=0.6, times=T, B=B, settings={"K": 1}), TWO),
    "unnamed.npz": (saved(np.savez_compressed, T, A), ONE),
    "even steps.npz": (saved(np.savez, y=A, x=T), ONE),
    "logarithms.npz": (saved(np.savez, t=T, log_otoc=2 * T), ONE),
    "sweep.npz": (saved(np.savez, t=T, C=[A, B], K=[1, 2]), {"C[0]": 2, "C[1]": 1.5}),
    "own times.npz": (saved(np.savez, C_q=A, C_cl=B[:5], t_q=T, t_cl=T[:5]), {"C_q": 2, "C_cl": 1.5}),
    "own times of one length.npz": (saved(np.savez, C1=A, C2=A, t1=T, t2=2 * T), {"C1": 2, "C2": 1}),
    "5.mat": (saved(scipy.io.savemat, {"A": A, "B": B[:, None], "note": "text", "t": T}), TWO),
    "7.mat": (saved(scipy.io.savemat, {"run": {"t": T, "C": A, "by": "me"}}, do_compression=True), ONE),
    "4.mat": (saved(scipy.io.savemat, {"data": np.c_[T, A]}, format="4"), ONE),
    "73.mat": (saved(matlab_73, A=A, B=B, t=T), TWO),
    "ascii.mat": (TEXT, ONE),
    "text.gz": (gzip.compress(TEXT), ONE),
    "text.bz2": (bz2.compress(TEXT), ONE),
    "text.xz": (lzma.compress(TEXT), ONE),
    "one.xlsx": (
        saved(workbook, data=[["My run"], [], [None, "t", "A", "B"], *zip([None] * 8, T, A, B, strict=True)]),
        TWO,
    ),
    "two.xlsx": (saved(workbook, notes=[["none"]], A=np.c_[T, A].tolist(), B=np.c_[T, B].tolist()), TWO),
}


@pytest.mark.parametrize("name", CURVES)
def test_curves_come_in_each_format(name, tmp_path):
    content, expected = CURVES[name]
    (tmp_path / name).write_bytes(content)
    curves = read_curves(tmp_path / name).curves
    assert {c.label: np.polyfit(c.data.time, c.data.log_value, 1)[0] for c in curves} == pytest.approx(
        expected
    )


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, np.array([Trap()])), "never unpickled"),
        (saved(np.savez, t=np.array([Trap()])), "never unpickled"),
        (pickle.dumps(Trap()), "is a pickle"),
        (saved(np.save, A), r"times and values of one length, and holds \(8,\)"),
        (saved(np.savez, t=T, C=A * 1j), "'C' is complex"),
        (saved(np.savez, t=T, C=np.outer(A, B)), "axis of time is ambiguous"),
        (saved(np.savez, x=B, y=A), "--time from x, y"),
        (saved(workbook, data=[[t, "=EXP(A1)"] for t in T]), "formula"),
        (saved(matlab_73, t=T, C=h5py.ExternalLink("other.h5", "C")), "data elsewhere"),
        (gzip.compress(TEXT)[:-9], "compressed file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_holds_no_curve_is_named(content, message, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(sx.InputError, match=message):
        read_curves(tmp_path / "file")


def test_arrays_are_chosen_by_name(tmp_path):
    np.savez(tmp_path / "c.npz", y=np.exp(1.5 * T), x=T / 2, z=A)
    (curve,) = read_curves(tmp_path / "c.npz", Choices(time="x", values=["y"])).curves
    np.testing.assert_allclose(curve.data.log_value, 3 * curve.data.time)


def padded_workbook(file):
    workbook(file, data=np.c_[T, A].tolist())
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(2**21))


def empty_hdf5(file):
    matlab_73(file, t=T)
    with h5py.File(file, "r+") as root:
        root.create_dataset("C", (2**20, 2**20), float, chunks=(8, 8))


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(bytes(2**21)),
        saved(np.savez_compressed, np.zeros(2**18)),
        saved(scipy.io.savemat, {"H": np.zeros(2**18)}, do_compression=True),
        saved(empty_hdf5),
        saved(padded_workbook),
    ],
    ids=["gzip", "npz", "mat", "mat 7.3", "xlsx"],
)
def test_the_unpacked_size_is_limited(content, tmp_path, monkeypatch):
    for module, limit in [
        (sources, "LARGEST_TEXT"),
        (sources, "LARGEST_BINARY"),
        (matrices, "LARGEST_MATRIX"),
    ]:
        monkeypatch.setattr(module, limit, 2**20)
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(sx.InputError, match="unpacks to more than the limit of 1 MiB"):
        read_curves(tmp_path / "file")
    if not content.startswith(b"\x1f\x8b"):
        with pytest.raises(sx.InputError, match="limit of 1 MiB"):
            matrices.read_matrix(content, "file")


MARKET = "%%MatrixMarket matrix coordinate"
MATRICES = {
    "market": saved(scipy.io.mmwrite, sparse.coo_array(H), symmetry="general"),
    "market, dense": saved(scipy.io.mmwrite, H, symmetry="general"),
    "market, a triangle": gzip.compress(saved(scipy.io.mmwrite, sparse.coo_array(H), symmetry="hermitian")),
    "market, from Fortran": f"{MARKET} complex Hermitian\r\n% H\r\n3 3 5\r\n1 1 0.15D+01 0\r\n2 1 +2 .25\r\n"
    "2 2 -1 0\r\n3 2 0 -1\r\n3 3 1D-27 0\r\n",
    "mat": saved(scipy.io.savemat, {"H": H, "N": 3, "note": "text"}),
    "mat, sparse": saved(scipy.io.savemat, {"H": sparse.csc_array(H)}, do_compression=True),
    "mat 7.3": saved(matlab_73, H=H),
    "mat 7.3, sparse": saved(matlab_73, H=sparse.csc_array(H)),
    "savetxt": saved(np.savetxt, H, header="my H"),
    "savetxt, commas": saved(np.savetxt, H, delimiter=","),
    "print": "[[1.5+0.j 2. -0.25j 0.+0.j]\n [2. +0.25j -1.+0.j 0.+1.j]\n [0.+0.j -0.-1.j 1.e-27+0.j]]",
    "writematrix": "1.5+0i,2-0.25i,0+0i\n2+0.25i,-1+0i,0+1i\n0+0i,0-1i,1e-27+0i\n",
    "typed in MATLAB": "[1.5 2-0.25i 0; 2+0.25i -1 i; 0 -i 1e-27]",
    "julia": "1.5 + 0.0im\t2.0 - 0.25im\t0\n2.0 + 0.25im\t-1.0\t0.0 + 1.0im\n0\t0.0 - 1.0im\t1.0e-27\n",
    "mathematica": "{{1.5, 2 - 0.25*I, 0}, {2 + 0.25 I, -1,\n I}, {0, -I, 1.*^-27}}",
    "c++": "(1.5,0) (2,-0.25) (0,0)\n(2,0.25) (-1,0) (0,1)\n(0,0) (0,-1) (1e-27,0)\n",
    "pandas": ",0,1,2\n0,1.5,(2-0.25j),0j\n1,(2+0.25j),-1,1j\n2,0,-1j,1e-27\n",
    "excel": "Matrix H;;\n1,5;2-0,25i;0;\n2+0,25i;-1;i;\n0;-i;1E-27;\n;;\n".encode("utf-16"),
}


@pytest.fixture(scope="module")
def matrix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matrices")

    def matrix(content, ending=""):
        (folder / "H").write_bytes(content if isinstance(content, bytes) else content.encode())
        value = read_data_file(folder, f"H{ending}").value
        return value.toarray() if sparse.issparse(value) and max(value.shape) < 100 else value

    return matrix


@pytest.mark.parametrize("name", MATRICES)
def test_matrices_come_in_each_format(name, matrix):
    np.testing.assert_allclose(matrix(MATRICES[name]), H, rtol=1e-15)  # H is not its transpose


@pytest.mark.parametrize(
    "content",
    ["1\n2.5\n3j\n", "1 2.5 3j", "psi\n1\n2.5\n3i", saved(scipy.io.savemat, {"psi": np.array([1, 2.5, 3j])})],
)
def test_a_row_or_a_column_is_a_vector(content, matrix):
    assert matrix(content).tolist() == [1, 2.5, 3j]


def test_one_of_several_arrays_is_named(matrix, tmp_path):
    content = saved(scipy.io.savemat, {"H": H, "s": {"Z": np.eye(3)}})
    assert (matrix(content, ":H") == H).all()
    assert (matrix(content, ":s.Z") == np.eye(3)).all()
    with pytest.raises(sx.InputError, match=r"holds H, s\.Z; add the one you mean"):
        matrix(content)
    (tmp_path / "m").write_bytes(content)
    assert read_data_file(tmp_path, "m:H").key != read_data_file(tmp_path, "m:s.Z").key


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 1 0.5\n1 2 0.7\n2 1 0.7\n2 2 1\n", "4 rows of 3 numbers.*Matrix Market"),
        (saved(np.save, np.array([Trap()])), "never unpickled"),
        (saved(np.savez, H, H), "holds arr_0, arr_1"),
        (saved(np.savez, format=b"csr", shape=(2, 2), data=[1.0], indices=[9], indptr=[0, 1, 1]), "indices"),
        ("1 2\n3\n", "line 2 has 1 entries"),
        ("1 2\n3 4..\n", "line 2: '4..' is not a number"),
        ("1\t1,234\n1,234\t2\n", "ambiguous"),
        ("1,(2.5)\n(2.5),1\n", r"\(2.5\) is ambiguous"),
        (",2.5\n2.5,1\n", "line 1: '' is not a number"),
        ("n/a\n2\n3\n", "line 1: 'n/a' is not a number"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_no_matrix_is_named(content, message, matrix):
    with pytest.raises(sx.InputError, match=message):
        matrix(content)


@given(
    arrays(
        complex, st.sampled_from([(2, 2), (3, 3), (4,)]), elements=st.complex_numbers(max_magnitude=1e300)
    ),
    st.sampled_from(["{0}{1:+}i", "({0},{1})", "({0}{1:+}j)", "{0}{1:+}*I"]),
    st.sampled_from([" ", ",", "\t", ", "]),
)
def test_any_matrix_reads_back_from_text(matrix, values, entry, delimiter):
    rows = values.reshape(len(values), -1).tolist()
    text = "\n".join(delimiter.join(entry.format(z.real, z.imag) for z in row) for row in rows)
    assert np.array_equal(matrix(text), values)


SAMPLES = [saved(sparse.save_npz, sparse.csr_array(H), False)]
SAMPLES += [content for content, _ in CURVES.values()] + list(MATRICES.values())


@given(st.sampled_from(SAMPLES), st.integers(0, 10**4), st.binary(max_size=4), st.booleans())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, matrix, content, place, noise, cut):
    content = content if isinstance(content, bytes) else content.encode()
    path, place = tmp_path_factory.getbasetemp() / "damaged.mat", place % len(content)
    path.write_bytes(content[:place] + noise + content[place + len(noise) :] * (not cut))
    with contextlib.suppress(sx.InputError):
        assert read_curves(path).curves
    with contextlib.suppress(sx.InputError):
        assert hasattr(matrix(path.read_bytes()), "shape")


STUDY = """
[model]
name = "MatrixModel"
hamiltonian = { file = "my H.mtx" }
[[measure]]
name = "quantum_spectrum"
"""


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u2009", " \u200b"])
def test_a_study_takes_spaces_that_only_look_plain(space, tmp_path):
    (tmp_path / f"my{space}H.mtx").write_text(f"{MARKET} real symmetric\n2 2 1\n2 1 3\n")
    (tmp_path / "study.toml").write_text(STUDY.replace(" ", space), encoding="utf-8")
    assert read_study(tmp_path / "study.toml").text == STUDY
    sx.run_study(tmp_path / "study.toml", tmp_path / "out")
    levels = sx.load(tmp_path / "out" / "quantum_spectrum.nc")["energy"]
    assert sorted(levels.values) == pytest.approx([-3, 3])
