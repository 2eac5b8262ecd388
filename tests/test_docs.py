"""Run the Python examples of the README and the docs, a page at a time, in an empty folder.

A text block right after an example is what it prints.
"""

import re
from decimal import Decimal
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```$(?:\s*^```text\n(.*?)^```$)?", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)[^)\s]*\)")
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def rounds_to(printed, shown):
    """A number shown without decimals is exact, since NumPy prints 2.00 as "2."."""
    last_digit = Decimal(10) ** Decimal(shown).as_tuple().exponent if re.search(r"\.\d", shown) else 0
    return 2 * abs(Decimal(printed) - Decimal(shown)) <= last_digit


def reads_as(printed, shown):
    """The same words, whatever the spacing, and the same numbers to the digits shown."""
    ours, theirs = NUMBER.split(printed), NUMBER.split(shown)
    words = [["".join(part.split()) for part in parts[::2]] for parts in (ours, theirs)]
    return words[0] == words[1] and all(map(rounds_to, ours[1::2], theirs[1::2]))


@pytest.mark.parametrize(
    ("printed", "shown", "same"),
    [
        ("[ 2.004 -0.   ] True", "[2.00 0.] True", True),
        ("1.234e-05", "1.2e-05", True),
        ("2.006", "2.00", False),
        ("[2.1]", "[2.]", False),
        ("-1.5", "1.5", False),
        ("1.5 False", "1.5 True", False),
        ("1.5 2.5", "1.5", False),
    ],
)
def test_outputs_are_compared_to_the_digits_shown(printed, shown, same):
    assert reads_as(printed, shown) == same


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    text = text_of(page)
    namespace = {"__name__": "__main__"}
    try:
        for block in BLOCK.finditer(text):
            # Padding makes a traceback point at the page's own line.
            padding = "\n" * text.count("\n", 0, block.start(1))
            exec(compile(padding + block[1], str(page), "exec"), namespace)
            printed = capsys.readouterr().out
            if block[2] is not None:
                assert reads_as(printed, block[2]), f"The block at line {len(padding)} prints:\n{printed}"
    finally:
        pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.DOTALL)
    assert [link for link in LINK.findall(prose) if not (page.parent / link).exists()] == []
