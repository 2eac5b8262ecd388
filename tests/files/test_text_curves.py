import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import separatrix as sx
from separatrix.files.curves.columns import Choices
from separatrix.files.curves.reading import read_curves
from separatrix.files.numerals import canonical

TIMES = [0.5, 1.0, 1.5, 2.0, 2.5, 3.0]
VALUES = [0.001, 0.025, 0.5, 12.5, 312.25, 7800.5]


def table(row="{t},{v}", head="time,value\n", spell=str):
    return head + "".join(row.format(t=t, v=spell(v)) + "\n" for t, v in zip(TIMES, VALUES, strict=True))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("curves") / "curve.txt"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_curves(path, Choices(**options))

    return read


def only(found):
    (curve,) = found.curves
    return curve.data


CLEAN = table()
SAME_CURVE = {
    "clean": CLEAN,
    "no header": table(head=""),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "aligned": table("  {t:<8} {v:>12}", "time (s)    value\n"),
    "comma and space": table("{t}, {v},"),
    "quoted": table('"{t}";"{v}"', ""),
    "comments": table("{t} {v} # fine\n\n# 3 4", "# made on 2 3\n# t C\n"),
    "title": "Run 7, K = 0.6, hbar = 0.001\n,\n" + CLEAN,
    "title of numbers": table("{t} {v}", "K 0.6 hbar 0.001\n"),
    "footer": CLEAN + "Source: lab book\n",
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "fortran": table(spell=lambda v: f"{v:.8E}".replace("E", "D")),
    "mathematica": table("{{{t}, {v}}},", "", lambda v: f"{v * 1000}*^-3"),
    "thousands": table(spell=lambda v: f'"{v:,}"'),
    "value first": table("{v},{t}", "C,t\n"),
    "row numbers": table("7,{t},{v}", ",t,C\n"),
    "text column": table("run a,{t},{v}", ""),
    "backwards": "\n".join(reversed(table(head="").split())),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{
        encoding: table(head="Zeit µs,Wert\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.mark.parametrize("name", SAME_CURVE)
def test_files_as_people_save_them(name, read):
    curve = only(read(SAME_CURVE[name]))
    assert list(curve.data_vars) == ["log_value"]
    assert curve.time.values.tolist() == TIMES
    np.testing.assert_allclose(curve.log_value, np.log(VALUES), rtol=1e-14)


def test_rows_left_out_are_counted(read):
    found = read(CLEAN + "4,0\n5,-1\n6,\n7,#N/A\n8,nan\n")
    assert only(found).sizes["time"] == 6
    assert "left out 5 of 11 rows: 1 zero (line 8), 1 negative (line 9), 3 missing" in found.notes[1]


def test_errors_become_relative_unless_the_values_are_logarithms(read):
    text = table("{t},{v},0.25", "")
    np.testing.assert_allclose(only(read(text)).log_value_error, 0.25 / np.array(VALUES))
    logged = only(read(text, log=True))
    assert logged.log_value.values.tolist() == VALUES
    assert set(logged.log_value_error.values) == {0.25}


def test_columns_by_name_or_number(read):
    text = table("1,{t},2,{v}", "# run,when,other,C\n")
    for options in ({"time": "When", "values": ["C"]}, {"time": "2", "values": ["4"]}):
        np.testing.assert_allclose(only(read(text, **options)).log_value, np.log(VALUES))
    with pytest.raises(sx.InputError, match="Did you mean 'other'"):
        read(text, values=["othr"])


def test_values_past_double_precision_keep_their_logarithm(read):
    curve = only(read("1 1.*^900\n2 0.1000+105\n3 1e-900\n"))
    np.testing.assert_allclose(curve.log_value, np.array([900, 104, -900]) * math.log(10))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\t1,234\n2\t2,345\n", "'1,234' in line 1 is ambiguous"),
        ("1;900\n2;2.345\n", "'2.345' in line 2 is ambiguous"),
        ("1;0.5\n2;0,7\n", "decimal point but '0,7' in line 2 a comma"),
        ("t,C\n1,0,5\n2,0,7\n", "both separators and decimal marks"),
        (CLEAN + "4,1,5\n", "line 8 has 3 cells"),
        (CLEAN + "4,1.2.3\n", "line 8: '1.2.3' is not a number"),
        (table(head="t,C\nabout 0,1\n"), "line 2: 'about 0' is not a number"),
        (CLEAN + "3,1\n", "lines 7 and 8 give different values"),
        (table("{t},{v},1,2", ""), "4 columns of numbers"),
        ("1,-1\n2,-2\n", "give --log"),
        ("", "found no table"),
        (b"PK\x03\x04", "workbook"),
        (b"\x81\x00\x01\x02\x03\x04\x05", "not text"),
        ("1,2\n" * 1_100_000, "limit of 1,000,000 rows"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_ambiguity_is_named(content, message, read):
    with pytest.raises(sx.InputError, match=message):
        read(content)


def test_a_constant_time_beside_chosen_values_is_refused(read):
    with pytest.raises(sx.InputError, match="different values for the time 2"):
        read(table("2,{v},{t}", "t,C,F\n"), values=("C", "F"))


def test_the_decimal_mark_can_be_stated(read):
    text = "1\t1,234\n2\t2,345\n"
    assert only(read(text, decimal=",", log=True)).log_value[0] == 1.234
    assert only(read(text, decimal=".", log=True)).log_value[0] == 1234


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2**32)
    with pytest.raises(sx.InputError, match="limit of 32 MiB"):
        read_curves(tmp_path / "big.csv")


@given(
    st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["e", "D", "*^", "×10^"]), st.booleans()
)
def test_each_spelling_of_a_number_reads_back(value, power, comma):
    mark = "," if comma else "."
    assert float(canonical(f"{value:.17e}".replace("e", power).replace(".", mark), mark)) == value


@given(st.lists(st.sampled_from([*'0123,;. \t\n\n"#-ex{}', "1,2\n", "3 4\n", "e999"]), max_size=30))
def test_any_text_gives_a_finite_curve_or_a_message(read, parts):
    with contextlib.suppress(sx.InputError):
        for curve in read("".join(parts)).curves:
            assert np.isfinite(curve.data.log_value).all()
            assert (np.diff(curve.data.time) > 0).all()
