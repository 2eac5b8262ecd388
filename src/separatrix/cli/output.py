"""What subcommands print and write."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import separatrix as sx

if TYPE_CHECKING:
    import xarray as xr

MOST_ROWS = 11
_remarks: list[str] = []  # held back until the command has succeeded


def one_line(text: object) -> str:
    """Text without the line breaks and control codes by which a file could steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def tell(message: object) -> None:
    """One line on standard error, which leaves standard output to the results."""
    print(one_line(message), file=sys.stderr)


def remark(message: str) -> None:
    """Say something at once on a terminal, and otherwise later, so that it disturbs no script's reading."""
    if sys.stderr.isatty():
        print(message, file=sys.stderr)
    else:
        _remarks.append(message)


def take_remarks() -> list[str]:
    """Return the remarks that were held back, and forget them."""
    taken = _remarks.copy()
    _remarks.clear()
    return taken


def _cell(value: Any) -> str:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float | complex) else one_line(value)


def print_table(columns: Mapping[str, Iterable[Any]]) -> None:
    """Print columns of equal length under their headings."""
    texts = [[one_line(heading).rstrip(), *map(_cell, values)] for heading, values in columns.items()]
    widths = [max(map(len, column)) for column in texts]
    for row in zip(*texts, strict=True):
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def short_rows(count: int, most: int = MOST_ROWS) -> list[int]:
    """Evenly spaced row numbers that end with the last."""
    return list(range(count - 1, -1, -((count - 1) // most + 1)))[::-1] if count else []


def print_curves(results: Mapping[str, xr.Dataset], variable: str) -> None:
    """A short table of curves that share their times, each under its heading."""
    columns: dict[str, Sequence[Any]] = {}
    for heading, whole in results.items():
        result = whole.isel(time=short_rows(whole.sizes["time"]))
        columns |= {"time": list(result["time"].values), heading: list(result[variable].values)}
        suffix = " " * len(columns)  # keeps the headings of two curves apart
        if f"{variable}_error" in result:
            columns[f"error{suffix}"] = [f"{error:.2g}" for error in result[f"{variable}_error"].values]
        if "method" in result:
            columns[f"method{suffix}"] = list(result["method"].values)
        if "converged" in whole and not whole["converged"].all():
            columns[f"converged{suffix}"] = list(result["converged"].values)
    print_table(columns)


def print_regimes(regimes: xr.Dataset, **more: Iterable[Any]) -> None:
    """A table of a `growth_regimes` result, with any further columns."""
    print_table(
        {
            "from": [f"{time:.4g}" for time in regimes["start"].values],
            "to": [f"{time:.4g}" for time in regimes["end"].values],
            "rate": regimes["rate"].values,
            "error": [f"{error:.2g}" for error in regimes["rate_error"].values],
            **more,
        }
    )


def write_results(folder: Path, results: Mapping[str, xr.Dataset], pictures: Mapping[str, Any]) -> None:
    """Write each result as NAME.nc and each figure or axes of `pictures` as NAME.png, and say so."""
    for name, result in results.items():
        sx.save(result, folder / f"{name}.nc")
    for name, picture in pictures.items():
        sx.plots.save_figure(picture, folder / f"{name}.png")
    paths = [folder / f"{name}.nc" for name in results] + [folder / f"{name}.png" for name in pictures]
    print("", *take_remarks(), sep="\n")
    print(f"wrote {', '.join(map(str, paths))}")
