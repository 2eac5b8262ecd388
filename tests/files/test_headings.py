"""What names and first lines say of a table. The curve is C = exp(t/2 − 7), with an error of 5%."""

import numpy as np
import pytest

import separatrix as sx
from separatrix.files.curves.columns import Choices
from separatrix.files.curves.reading import read_curves
from separatrix.files.matrices import read_matrix

T = np.arange(1.0, 13)
LN = T / 2 - 7
C = np.exp(LN)
CLOCK = 0.37 * T + 0.01 * np.sin(T)


@pytest.fixture
def read(tmp_path):
    def read(header, *columns, between=",", **choices):
        lines = [between.join(map(str, row)) for row in zip(*columns, strict=True)]
        (tmp_path / "c.txt").write_text("\n".join([header, *lines]), encoding="utf-8")
        return read_curves(tmp_path / "c.txt", Choices(**choices))

    return read


@pytest.fixture
def read_arrays(tmp_path):
    def read(**arrays):
        np.savez(tmp_path / "c.npz", **arrays)
        return read_curves(tmp_path / "c.npz")

    return read


def the_curve(found):
    (curve,) = found.curves
    np.testing.assert_allclose(curve.data.time, T)
    np.testing.assert_allclose(curve.data.log_value, LN)
    return curve.data


def warns(found):
    return any(note.startswith("warning") for note in found.notes)


@pytest.mark.parametrize("name", ["converged", "Converged", "IS_CONVERGED"])
@pytest.mark.parametrize(
    "words",
    [(f"{1:.18e}", f"{0:.18e}"), ("1.000000", "0.000000"), ("T", "F"), (".TRUE.", ".false."), ("Yes", "NO")],
)
def test_convergence_is_read_in_any_spelling(read, name, words):
    found = read(f"# t C {name}", T, C, np.where(T < 6, *words), between=" ")
    assert the_curve(found).converged.values.tolist() == (T < 6).tolist()


@pytest.mark.parametrize("cell", ["maybe", "nan", "", "0.5", "-1"])
def test_an_unknown_mark_of_convergence_is_refused(read, cell):
    with pytest.raises(sx.InputError, match=r"line 7: .* whether the row has converged"):
        read("t,C,converged", T, C, np.where(T == 6, cell, "1"))


@pytest.mark.parametrize(
    "header",
    [
        "kick,C,t_cpu",
        "kick,C,time_elapsed",
        "kick,C,time",
        "n,C,t_cpu",
        "n,C,runtime (s)",
        "t,C,wall",
        "x,C,CPU time",
    ],
)
def test_the_computing_time_is_no_time_curve_or_error(read, header):
    assert "log_value_error" not in the_curve(read(header, T, C, CLOCK))


def test_an_uneven_time_beside_an_even_column(read):
    with pytest.raises(sx.InputError, match=r"'n'.*'time'.*--time"):
        read("n,C,time", T, C, CLOCK)
    the_curve(read("n,C,time", T, C, CLOCK, time="n"))
    for header in ("n,t,C", "index,time,C"):
        np.testing.assert_allclose(read(header, T, CLOCK, C).curves[0].data.time, CLOCK)
    np.testing.assert_allclose(read("time_elapsed,C,err", CLOCK, C, C / 20).curves[0].data.time, CLOCK)


@pytest.mark.parametrize(
    "name",
    [
        "exp(<ln C>)",
        "exp_mean_log",
        "exp(lnC)",
        "10^(log10 C)",
        "C_logspace",
        "C_lognormal",
        "C_loglog",
        "analog",
    ],
)
def test_names_that_only_mention_a_logarithm(read, name):
    the_curve(read(f"t,{name}", T, C))
    the_curve(read(f"# t {name}", T, C, between=" "))


@pytest.mark.parametrize("title", ["# OTOC logfile", "# simulation log.txt", "# run log"])
def test_a_title_about_a_log(read, title):
    the_curve(read(title, T, C, between=" "))


BASES = {
    10: ["log 10 C", "log(C, 10)", "Log[10,C]", "log(C)/log(10)", "log(C) base 10", "lgC", "meanLog10C"],
    2: ["log2c", "log2otoc", "log(C,2)", "ln(C)/ln(2)", "log_{2}C"],
    np.e: ["meanLogC", "avglnC", "<ln C>", "mean ln C", "log(10 C)", "lnC_exp", "logotoc"],
}


@pytest.mark.parametrize(("name", "base"), [(name, base) for base, names in BASES.items() for name in names])
def test_a_logarithm_has_its_base(read, name, base):
    the_curve(read(f"t,{name}", T, LN / np.log(base)))
    the_curve(read(f"# t {name}", T, LN / np.log(base), between=" "))


@pytest.mark.parametrize("name", ["exp_lnC", "C_logsampled", "log3(C)", "10log10(C)", "lnC_over_t", "C_LG"])
def test_an_unclear_logarithm_is_asked_about(read, name):
    with pytest.raises(sx.InputError, match=r"--log .* --no-log"):
        read(f"t,{name}", T, C)
    the_curve(read(f"t,{name}", T, C, log=False))


@pytest.mark.parametrize("remark", ["seed 5", "t_max 50", "N 64", "model rotor_2"])
@pytest.mark.parametrize("time", ["t", "n"])
def test_a_setting_under_the_header_is_no_header(read, time, remark):
    the_curve(read(f"# {time} lnC\n# {remark}", T, LN, between=" "))


def test_a_table_in_an_array_named_as_a_logarithm(read_arrays):
    the_curve(read_arrays(lnC=np.c_[T, LN]))
    the_curve(read_arrays(log=np.c_[T, C]))


@pytest.mark.parametrize("name", ["C_err", "err", "dC", "sigma_C"])
def test_each_row_of_an_array_has_its_own_error_and_convergence(read_arrays, name):
    found = read_arrays(t=T, C=[C, 2 * C], converged=[T < 4, T < 8], **{name: [C / 20, C / 5]})
    assert [float(c.data.log_value_error.mean()) for c in found.curves] == pytest.approx([0.05, 0.1])
    assert [int(c.data.converged.sum()) for c in found.curves] == [3, 7]


@pytest.mark.parametrize("header", ["t,C_0,C_1,err_0,err_1", "t,C1,C2,C_err1,C_err2"])
def test_numbered_errors_go_with_their_curves(read, header):
    found = read(header, T, C, 2 * C, C / 20, C / 5)
    assert [float(c.data.log_value_error.mean()) for c in found.curves] == pytest.approx([0.05, 0.1])


@pytest.mark.parametrize(
    ("names", "errors"),
    [
        (["error (68% CL)", "err (95%)", "stat_err", "bootstrap error", "err/s"], C / 20),
        (["relerr", "RelError", "frac_err", "err/C", "dC/C", "C_relerr", "relative error"], 0.05 + 0 * C),
        (["err_pct", "percent error", "error (%)", "pctErr", "rel_err (%)"], 5 + 0 * C),
    ],
)
def test_errors_are_absolute_relative_or_percentages(read, names, errors):
    for name in names:
        found = read(f"t,C,{name}", T, C, errors)
        np.testing.assert_allclose(the_curve(found).log_value_error, 0.05, err_msg=name)
        assert not warns(found), name


def test_the_error_of_something_else(read):
    for name in ("energy_error", "norm_err", "trunc_err", "TruncationError", "rel_energy_err", "err_norm"):
        found = read(f"t,C,{name}", T, C, 1e-12 * CLOCK)
        assert "log_value_error" not in the_curve(found)
        assert f"columns not used: '{name}'" in found.notes
    assert "log_value_error" in the_curve(read("t,norm,norm_err", T, C, C / 20))
    assert warns(read("t,C,spin_err", T, C, C / 20))


def test_the_column_numbers_of_pandas_are_no_point(read):
    the_curve(read("0,1", T, C))
    the_curve(read("0,1,2", T.astype(int), C, C / 20))
    the_curve(read(",0,1", range(12), T, C))
    assert read("0,1", range(12), C).curves[0].data.log_value[0] == pytest.approx(LN[0])


def test_a_first_point_0_1_is_kept(read):
    for times in (T, T.astype(int)):
        found = read("0,1", times, np.exp(T / 2))
        assert found.curves[0].data.time.size == 13
        assert not warns(found)
    found = read("0,1", T.astype(int), C)
    assert found.curves[0].data.time.size == 13
    assert warns(found)


def test_a_square_list_of_entries_is_not_taken_for_a_matrix():
    for text in (b"1 1 0.5\n1 2 0.3\n2 2 -0.5", b"0 0 1 0\n0 1 0 -1\n1 0 0 1\n1 1 -1 0"):
        with pytest.raises(sx.InputError, match=r"could be a matrix .* or a list"):
            read_matrix(text, "m.txt")
    for text in (b"[[1, 1, 0.5], [1, 2, 0.3], [2, 2, -0.5]]", b"1 2 3\n2 1 4\n3 4 5", b"0 1 0\n0 0 1\n1 0 0"):
        assert read_matrix(text, "m.txt").shape == (3, 3)
