"""Which columns and rows make which curve. The curves are C = exp(rate·t − 7), so each has a known rate."""

import contextlib
import json
import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import separatrix as sx
from separatrix.cli.main import main
from separatrix.files import headings, logarithms
from separatrix.files.curves.columns import Choices
from separatrix.files.curves.reading import pick, read_curves
from separatrix.files.export import csv_bytes

TIMES = np.arange(1, 13) / 4


def rows(row, times=TIMES):
    """`a` and `b` have the rates 2 and 1.5, `ln` and `lg` are logarithms of `a`, `e` is 5% of it."""
    lines = []
    for n, t in enumerate(times, 1):
        a, b = math.exp(2 * t - 7), math.exp(1.5 * t - 7)
        lines.append(row.format(n=n, t=t, a=a, b=b, e=a / 20, f=b / 10, ln=math.log(a), lg=math.log10(a)))
    return "\n".join(lines) + "\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("curves") / "curves.txt"

    def read(text, **choices):
        path.write_text(text, encoding="utf-8")
        return read_curves(path, Choices(**choices))

    return read


def rates(found):
    return {c.label: round(np.polyfit(c.data.time, c.data.log_value, 1)[0], 9) for c in found.curves}


ONE = {"": 2}
BY_K = {"K = 1": 2, "K = 2": 1.5}
FILES = {
    "two columns": ("t,C_quantum,C_classical\n" + rows("{t},{a},{b}"), {"C_quantum": 2, "C_classical": 1.5}),
    "spin components": ("t sigma_x sigma_z\n" + rows("{t} {a} {b}"), {"sigma_x": 2, "sigma_z": 1.5}),
    "parameters as names": ("t,K=1,K=2\n" + rows("{t},{a},{b}"), {"K=1": 2, "K=2": 1.5}),
    "unknown names": ("# when quantum classical\n" + rows("{t} {a} {b}"), {"quantum": 2, "classical": 1.5}),
    "commas in a comment": ("# t, A, B\n" + rows("{t} {a} {b}"), {"A": 2, "B": 1.5}),
    "side by side": (
        "t1,C1,t2,C2\n" + rows("{t},{a},{n},{a}"),
        {"C1": 2, "C2": 0.5},
    ),
    "one ends early": (
        "t,A,B\n" + rows("{t},{a},{b}", TIMES[:4]) + rows("{t},{a},", TIMES[4:]),
        {"A": 2, "B": 1.5},
    ),
    "a name that only hints at an error": ("t,S,dE\n" + rows("{t},{a},{b}"), {"S": 2, "dE": 1.5}),
    "parameter first": ("K,t,C\n" + rows("0.6,{t},{a}"), ONE),
    "parameter between": ("t,hbar,C\n" + rows("{t},0.01,{a}"), ONE),
    "parameter first, no header": (rows("0.6 {t} {a}"), ONE),
    "temperature": ("T,t,C\n" + rows("0.6,{t},{a}"), ONE),
    "counter": ("# step t C\n" + rows("{n} {t} {a}"), ONE),
    "counter and tau": ("step,tau,C\n" + rows("{n},{t},{a}"), ONE),
    "counter and an unknown name": ("i,x,C\n" + rows("{n},{t},{a}"), ONE),
    "the counter is the time": ("n,C\n" + rows("{n},{a}"), {"": 0.5}),
    "time twice": ("t,scaled,C\n" + rows("{t},{n},{a}"), ONE),
    "blocks": (
        "# K=1\n" + rows("{t} {a}") + "\n\n# K=2\n" + rows("{t} {b}", TIMES + 0.125),
        {"K=1": 2, "K=2": 1.5},
    ),
    "blocks apart in time": ("# K = 1\n" + rows("{t} {a}") + "# K = 2\n" + rows("{t} {b}", TIMES + 5), BY_K),
    "bare blocks": (rows("{t} {a}") + "\n" + rows("{t} {b}", TIMES + 0.1), {"block 1": 2, "block 2": 1.5}),
    "files joined by cat": (rows("{t},{a}") + rows("{t},{b}"), {"block 1": 2, "block 2": 1.5}),
    "headers repeated": (
        "K = 1\nt,C\n" + rows("{t},{a}") + "K = 2\nt,C\n" + rows("{t},{b}"),
        BY_K,
    ),
    "headers that differ": (
        "t,lnC\n" + rows("{t},{ln}") + "\nF,t\n" + rows("{b},{t}"),
        {"block 1, lnC": 2, "block 2, F": 1.5},
    ),
    "blocks that lead with K": (
        rows("1 {t} {a}") + "\n" + rows("2 {t} {b}"),
        {"column 1 = 1": 2, "column 1 = 2": 1.5},
    ),
    "a run continued": (rows("{t} {a}") + "\n# restart\n" + rows("{t} {a}", TIMES + 3), ONE),
    "a run refined": (rows("{t} {a}") + "\n" + rows("{t} {a}", TIMES + 0.125), ONE),
    "long": ("K,t,C\n" + rows("1,{t},{a}") + rows("2,{t},{b}"), BY_K),
    "long by time": ("t,K,C\n" + rows("{t},1,{a}\n{t},2,{b}"), BY_K),
    "long with other times": ("t,C,K\n" + rows("{t},{a},1") + rows("{t},{b},2", TIMES + 0.1), BY_K),
    "long with names": (
        "t,kind,value\n" + rows("{t},quantum,{a}\n{t},classical,{b}"),
        {"kind = quantum": 2, "kind = classical": 1.5},
    ),
    "a remark on each row": (
        "t,C,method\n" + rows("{t},{a},exact", TIMES[::2]) + rows("{t},{a},sampled", TIMES[1::2]),
        ONE,
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_each_curve_is_found_with_its_rate(name, read):
    text, expected = FILES[name]
    found = read(text)
    assert rates(found) == expected
    assert not any("log_value_error" in curve.data for curve in found.curves)


@pytest.mark.parametrize(
    ("header", "column"),
    [
        *(
            (f"t,{name}", "ln")
            for name in ("lnC", "ln C", "ln(C)", "log_otoc", "logC", "Log[C]", "C_log", "<ln C>")
        ),
        *((f"t,{name}", "lg") for name in ("log10(C)", "log10_C", "lg C", "log₁₀C", r"$\log_{10} C$")),
        *((f"t,{name}", "a") for name in ("logistic", "analog", "C (log scale)", "Kerr", "sigma")),
        ("% t lnC", "ln"),
        ("# t ln C", "ln"),
        ("# columns: t(s) log10(C)", "lg"),
        ("# 1:t 2:lnC", "ln"),
        ("# run log", "a"),
    ],
)
def test_logarithms_are_known_by_name(header, column, read):
    row = f"{{t}}{',' if ',' in header else ' '}{{{column}}}"
    (curve,) = read(f"{header}\n{rows(row)}").curves
    np.testing.assert_allclose(curve.data.log_value, 2 * TIMES - 7)


def test_the_flags_overrule_the_header(read):
    assert rates(read("t,lnC\n" + rows("{t},{a}"), log=False)) == ONE
    assert rates(read("t,log10C\n" + rows("{t},{lg}"), log=True)) == ONE
    assert rates(read(rows("{t} {a} {b}"), values=["2", "3"])) == {"column 2": 2, "column 3": 1.5}
    assert len(read(FILES["a run continued"][0], by=["block"]).curves) == 2
    assert len(read(FILES["a remark on each row"][0], by=["method"]).curves) == 2
    assert len(read(FILES["blocks"][0], by=["none"]).curves) == 1


ERRORS = (
    "err",
    "error",
    "dC",
    "δC",
    "ΔC",
    "C_err",
    "Cerr",
    "errC",
    "sigma_C",
    "std(C)",
    "SEM",
    "stat. error",
)
ERRORS += ("±", "Std. Dev.", "yerr", "error (a.u.)", "u(C)", "Fehler")


@pytest.mark.parametrize(
    "text",
    [
        *(f"t,C,{name}\n" + rows("{t},{a},{e}") for name in ERRORS),
        *(
            head + rows("{t} {a} {e}")
            for head in ("", "# K = 1\n", "# OTOC vs time\n", "# kicked rotor data\n")
        ),
        "t,OTOC,dC\n" + rows("{t},{a},{e}"),
        "My OTOC data\n" + rows("{t}\t{a}\t{e}"),
        "t,err,C\n" + rows("{t},{e},{a}"),
        "t,C,rel_err\n" + rows("{t},{a},0.05"),
        "t,C,error (%)\n" + rows("{t},{a},5"),
        "t,lnC,err\n" + rows("{t},{ln},0.05"),
        "t,lnC,dlnC\n" + rows("{t},{ln},0.05"),
        "t,lnC,dC\n" + rows("{t},{ln},{e}"),
        "t,log10C,err\n" + rows("{t},{lg}," + str(0.05 / math.log(10))),
    ],
    ids=lambda text: text[:22],
)
def test_a_column_is_an_error_by_its_name_or_with_no_header(text, read):
    (curve,) = read(text).curves
    np.testing.assert_allclose(curve.data.log_value, 2 * TIMES - 7)
    np.testing.assert_allclose(curve.data.log_value_error, 0.05)


@pytest.mark.parametrize(
    "text",
    ["t,A,B,dB,A_err\n" + rows("{t},{a},{b},{f},{e}"), "t,A,err,B,err\n" + rows("{t},{a},{e},{b},{f}")],
)
def test_each_error_goes_with_its_curve(text, read):
    errors = [curve.data.log_value_error.mean().item() for curve in read(text).curves]
    assert errors == pytest.approx([0.05, 0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("{n} {t} {a}"), "both evenly spaced"),
        (rows("1 {t} {a}") + rows("2 {t} {b}"), "--time"),
        ("t,ln(C)/t\n" + rows("{t},{ln}"), "--no-log"),
        (rows("{t},{a}", [1, 2, 3, 4, 5]) + rows("{t},{b}", [4, 7, 8, 9]), "lines 4 and 6"),
    ],
)
def test_what_is_ambiguous_is_named(text, message, read):
    with pytest.raises(sx.InputError, match=message):
        read(text)


def test_large_errors_without_a_header_are_remarked_on(read):
    assert "--value 2 --value 3" in read(rows("{t} {a} {b}")).notes[-1]


def test_curves_are_picked_by_name_or_number(read):
    curves = read("K,t,A,B\n" + rows("0.015625,{t},{a},{b}") + rows("2,{t},{b},{a}")).curves

    def picked(*names):
        return [curve.label for curve in pick(curves, names)]

    assert picked("K=2^-6") == ["K = 0.015625, A", "K = 0.015625, B"]
    assert picked("B, K=2.0", "1") == ["K = 0.015625, A", "K = 2, B"]
    with pytest.raises(sx.InputError, match="2: K = 2, A"):
        picked("K=3")


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_study_s_own_sweep_is_fitted(suffix, tmp_path, capsys):
    dims, logs = ("K", "time"), np.outer([2, 1.5, np.nan], TIMES)
    converged = np.broadcast_to(TIMES < 2.8, logs.shape)
    variables = {
        "log_otoc": (dims, np.where(converged, logs, 99)),
        "log_otoc_error": (dims, 0.01 + 0 * logs),
        "effective_samples": (dims, np.exp(-logs)),
        "method": (dims, np.where(logs > 3, "Cloning", "Quadrature")),
        "converged": (dims, converged),
    }
    sweep = xr.Dataset(variables, {"K": [1.5, 2.5, 3.5], "time": TIMES}, {"swept": "K"})
    path = tmp_path / f"otoc{suffix}"
    sx.save(sweep, path) if suffix == ".nc" else path.write_bytes(csv_bytes(sweep))
    assert main(["fit", str(path), "--json"]) == 0
    printed = capsys.readouterr()
    fits = {row["curve"]: row["rate"] for row in json.loads(printed.out)}
    assert fits == pytest.approx({"K = 1.5": 2, "K = 2.5": 1.5})
    assert "not fitted: K = 3.5" in printed.err or "11 missing" in printed.err
    assert main(["fit", str(path), "--curve", "K=2.5"]) == 0
    assert capsys.readouterr().out.splitlines()[0] == "K = 2.5"


@given(
    st.lists(st.integers(1, 40), min_size=1, max_size=4, unique=True),
    st.sampled_from(["wide", "long", "blocks"]),
    st.sampled_from([",", ";", " ", "\t"]),
    st.booleans(),
    st.randoms(use_true_random=False),
)
def test_any_curves_read_back_from_any_layout(read, tenths, layout, delimiter, shifted, random):
    times = [TIMES + 0.01 * at * (shifted and layout != "wide") for at in range(len(tenths))]
    values = [np.exp(rate / 10 * own) for rate, own in zip(tenths, times, strict=True)]
    if layout == "wide":
        table = [["t", *(f"C{k}" for k in tenths)], *zip(TIMES, *values, strict=True)]
    elif layout == "long":
        order = random.sample(range(3), 3)
        body = [
            (k, *row) for k, *own in zip(tenths, times, values, strict=True) for row in zip(*own, strict=True)
        ]
        table = [[row[at] for at in order] for row in [("K", "t", "C"), *random.sample(body, len(body))]]
    else:
        table = [row for own in zip(times, values, strict=True) for row in [*zip(*own, strict=True), ()]]
    found = read("\n".join(delimiter.join(map(str, row)) for row in table))
    assert sorted(rates(found).values()) == pytest.approx(sorted(np.array(tenths) / 10))


NAMES = ["t", "T", "n", "K", "C", "lnC", "err", "dC", "t2", "", "time", "log_otoc", "converged", "tau", "="]


@given(
    st.lists(st.sampled_from(NAMES), max_size=5),
    st.lists(
        st.sampled_from(["{t}", "{n}", "{a}", "{ln}", "1", "0", "x", "", "1e308"]), min_size=2, max_size=5
    ),
    st.sampled_from(["", "\n", "# K=1\n"]),
    st.integers(1, 3),
)
def test_any_table_gives_curves_or_a_message(read, names, cells, gap, count):
    try:
        found = read(gap.join([",".join(names) + "\n" + rows(",".join(cells), TIMES[:5])] * count))
    except sx.InputError as refusal:
        assert "cannot be read as" not in str(refusal)
    else:
        assert all(np.isfinite(curve.data.log_value).all() for curve in found.curves)


@given(st.text(max_size=30))
def test_any_name_can_be_asked_about(name):
    with contextlib.suppress(sx.InputError):
        logarithms.check_plain_logarithm(name, 1)
    assert headings.error_of(name, ["C"]) in (None, "", "C")
    assert logarithms.without_logarithm(name)
    assert logarithms.log_unit(name) in (None, 1, math.log(2), math.log(10))
