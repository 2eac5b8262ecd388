"""Matrix Market files give the clean file's matrix, or a message with the line and the cause."""

import io

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import separatrix as sx
from separatrix.files.matrices import read_matrix

BANNER = "%%MatrixMarket matrix "


def read(text):
    matrix = read_matrix(text.encode(), "H.mtx")
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("coordinate real general\n2 2 2\n1 2.0 5\n2e0 1 7\n", [[0, 5], [7, 0]]),
        ("coordinate integer general\n2 2 1\n1 1 1e3\n", [[1000, 0], [0, 0]]),
        ("coordinate real general\n2 2 2\n1 1 1.0+100\n2 2 -2.5-100\n", [[1e100, 0], [0, -2.5e-100]]),
        ("array integer general\n2.0 2\n1D1\n+2\n−3\n4.", [[10, -3], [2, 4]]),
        ("coordinate real symmetric\n\n2 2 1 % size\n% above\n1\t2\t3 % hopping\n\n", [[0, 3], [3, 0]]),
        ("coordinate real general\n2 2 2\n1 2 1\n1 2 2\n", [[0, 3], [0, 0]]),
        ("coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n", [[1, 1], [1, 0]]),
        ("coordinate double general\n2 2 0\n", [[0, 0], [0, 0]]),
        ("array complex hermitian\n2 2\n1 0\n2 3\n4 0\n", [[1, 2 - 3j], [2 + 3j, 4]]),
        ("array real general\n2 1\n1\n2\n", [1, 2]),
    ],
)
def test_oddly_typed_files(text, expected):
    assert read(BANNER + text).tolist() == expected


@pytest.mark.parametrize("start", ["% by hand\n" + BANNER, "My H\n\n" + BANNER, "%% Matrix Market matrix "])
def test_an_odd_banner_does_not_turn_the_list_into_a_matrix(start):
    assert read(start + "coordinate real general\n2 2 2\n2 1 1\n2 2 3\n").tolist() == [[0, 0], [1, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array real symmetric\n3 3\n1\n2\n3\n4\n", "line 2 calls for 6 entries.*has 4, and ends at line 6"),
        ("array real symmetric\n2 2\n1\n2\n2\n4\n", "line 2 calls for 3 entries of a symmetric.*has 4"),
        ("array real skew-symmetric\n3 3\n1\n", "line 2 calls for 3 entries"),
        ("coordinate real general\n%\n2 2 2\n1 2 1\n", "line 3 calls for 2 entries"),
        ("array real general\n2 2\n1 2\n3 4\n", "line 3: the banner calls for 1 number"),
        ("coordinate real general\n1 1 1\n\n1 1 1 5\n", "line 4: the banner calls for 3 numbers"),
        ("coordinate real general\n1 1\n1 1 1\n", "line 2: the banner calls for 3 numbers"),
        ("coordinate real general\n1 1 1\n1 1 1,500\n", "line 3: '1,500' is not.*decimal point"),
        ("coordinate real general\n1 1 1\n1 1 1.0+2\n", r"line 3: '1.0\+2' is not"),
        ("coordinate real general\n1 1 1\n1 1 1e999\n", "line 3: '1e999' is not a finite number"),
        ("coordinate integer general\n1 1 1\n1 1 1.5\n", "line 3: .*fraction"),
        ("coordinate real general\n2 2 1\n1 1.5 1\n", "line 3: .*fraction"),
        ("coordinate real general\n2 2 2\n1 1 1\n0 1 1\n", "line 4: .*outside rows 1 to 2"),
        ("coordinate real general\n2 2 1\n1 1e30 1\n", "line 3: .*outside"),
        ("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "line 3: .*both are"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 1\n", "line 3: .*diagonal"),
        ("coordinate complex hermitian\n2 2 1\n1 1 1 1\n", "line 3: .*diagonal"),
        ("coordinate real symmetric\n2 3 1\n1 1 1\n", "line 2: .*square"),
        ("coordinate real general\n2 -2 1\n1 1 1\n", "line 2: the size"),
        ("coordinate real symetric\n1 1 1\n1 1 1\n", "line 1: .*'symetric' in place of general or symmetric"),
        ("coordinate real\n1 1 1\n1 1 1\n", "line 1: .*in place of general"),
        ("array pattern general\n1 1\n", "line 1: a pattern"),
        ("array real general\n", "line 1: the file ends"),
        (f"coordinate real general\n{10**12} {10**12} 1\n1 1 1\n", "line 2: .*limit"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(sx.InputError, match=message):
        read(BANNER + text)


@st.composite
def files(draw):
    """A matrix, and the lines that SciPy writes for it."""
    size = draw(st.integers(2, 4))
    parts = draw(arrays(int, (2, size, size), elements=st.integers(-999, 999)))
    matrix = draw(st.sampled_from([parts[0], parts[0] / 8, parts[0] * 2.0**400, parts[0] + 1j * parts[1]]))
    mirrors = {"general": 0, "symmetric": matrix.T, "skew-symmetric": -matrix.T, "hermitian": matrix.conj().T}
    symmetry = draw(st.sampled_from(list(mirrors)))
    matrix, file = matrix + mirrors[symmetry], io.BytesIO()
    scipy.io.mmwrite(file, draw(st.sampled_from([np.array, sparse.coo_array]))(matrix), symmetry=symmetry)
    return matrix, file.getvalue().decode().splitlines()


SPELLINGS = [
    str,
    lambda word: repr(float(word)),
    lambda word: f"{float(word):+.17E}".replace("E", "D"),
    lambda word: f"{float(word):.17E}".replace("E+1", "+1" if abs(float(word)) > 1e100 else "E+1"),
]


@given(files(), st.sampled_from([" ", "\t", "   "]), st.sampled_from(["\n", "\r\n", "\n\n% a\n "]), st.data())
def test_any_spelling_gives_the_same_matrix(file, gap, end, data):
    matrix, lines = file
    spelled = [
        line
        if "%" in line
        else gap.join(data.draw(st.sampled_from(SPELLINGS))(word) for word in line.split())
        for line in lines
    ]
    assert np.array_equal(read(end.join(spelled)), matrix)


@given(files(), st.sampled_from(["", "{0}\n{0}", "{0} 1", "{0}x", "{0},5", "{0}+"]), st.data())
def test_a_lost_doubled_or_mistyped_line_is_refused(file, damage, data):
    _, lines = file
    at = data.draw(st.sampled_from([at for at, line in enumerate(lines) if "%" not in line]))
    lines[at] = damage.format(lines[at])
    with pytest.raises(sx.InputError, match=r"H.mtx: line \d+"):
        read("\n".join(lines))
