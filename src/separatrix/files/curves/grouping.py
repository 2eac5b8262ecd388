"""Sorting the rows of a table into curves: by a parameter's column, and by blocks."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from separatrix.analysis.piecewise import LEAST_POINTS
from separatrix.files.curves.columns import Column
from separatrix.files.numerals import spelled_alike
from separatrix.files.table import Row, Table

# Two curves, taken for one, zigzag. Parts of one curve are no rougher together than apart, but for chance.
_ROUGHER = 3
_MOST_KEYS = 20  # more than any sweep has; the search costs their square
_ROUNDING = 1e-4  # in the logarithm, of values written with four digits


class Point(NamedTuple):
    time: float
    log_value: float
    log_error: float
    converged: bool


class Entry(NamedTuple):
    point: Point
    row: Row


Group = list[Entry]


def by_keys(entries: Group, keys: Sequence[Column]) -> dict[tuple[str, ...], Group]:
    """Group the entries by their cells in the columns `keys`."""
    if entries and not keys:
        return {(): entries}
    groups = defaultdict(list)
    for entry in entries:
        groups[tuple(spelled_alike(entry.row.cell(key.index)) for key in keys)].append(entry)
    return groups


def needed_keys(entries: Group, candidates: list[Column]) -> list[Column]:
    """The columns without which different curves would be taken for one."""
    keys = [key for key in candidates if len(by_keys(entries, [key])) > 1][:_MOST_KEYS]
    for key in keys[::-1]:
        rest = [other for other in keys if other != key]
        splits = (list(by_keys(group, [key]).values()) for group in by_keys(entries, rest).values())
        if not any(len(parts) > 1 and (_share_times(parts) or _zigzag(parts)) for parts in splits):
            keys = rest
    return keys


def blocks(entries: Group, table: Table, always: bool) -> dict[str, Group]:
    """The blocks by their captions; or all as one, if they are parts of one curve."""
    marked = _marked_blocks(entries, table)
    parts, captions = list(marked.values()), [table.breaks.get(line, "") for line in marked]
    whole = all(map(_is_ordered, parts)) and np.median([len(part) for part in parts]) >= LEAST_POINTS
    if len(parts) < 2 or not (always or (whole and (_name_parameters(captions) or _differ(parts)))):
        parts = _runs(entries)
        if not (len(parts) > 1 and _start_again(parts) and (always or _differ(parts))):
            return {"": entries}
        captions = [""] * len(parts)
    if not all(captions) or len(set(captions)) < len(captions):
        captions = [f"block {number}" for number in range(1, len(parts) + 1)]
    return dict(zip(captions, parts, strict=True))


def _marked_blocks(entries: Group, table: Table) -> dict[int, Group]:
    """The blocks that blank lines or comments set off, each by its first line."""
    lines = np.array([0, *table.breaks])
    starts = lines[np.searchsorted(lines, [entry.row.line for entry in entries], "right") - 1]
    marked = defaultdict(list)
    for start, entry in zip(starts.tolist(), entries, strict=True):
        marked[start].append(entry)
    return marked


def _times(group: Iterable[Entry]) -> np.ndarray:
    return np.array([entry.point.time for entry in group])


def _is_ordered(group: Group) -> bool:
    times = _times(group)
    return bool((times[1:] >= times[:-1]).all() or (times[1:] <= times[:-1]).all())


def _runs(entries: Group) -> list[Group]:
    """Cut the entries wherever the time turns back."""
    times = _times(entries)
    falls, rises = times[1:] < times[:-1], times[1:] > times[:-1]
    turns = np.flatnonzero(falls if falls.sum() <= rises.sum() else rises) + 1
    return [entries[first:end] for first, end in pairwise([0, *turns, len(entries)])]


def _start_again(runs: list[Group]) -> bool:
    """Whether each run goes over the times of the last, as it does not after one mistyped time."""
    if min(map(len, runs)) < LEAST_POINTS:
        return False
    for pair in pairwise(runs):
        short, long = sorted(map(_times, pair), key=len)
        if np.mean((short >= long.min()) & (short <= long.max())) < 0.5:
            return False
    return True


def _name_parameters(captions: list[str]) -> bool:
    """Whether the captions are like `K = 1` and `K = 2`, and do not just say how far a run has got."""
    names = {tuple(re.findall(r"(\w+)\s*=", caption)) for caption in captions}
    if len(names) > 1 or len(set(captions)) < len(captions):
        return False
    return bool(set(names.pop()) - {"t", "time", "step", "chunk", "part", "dt"})


def _share_times(parts: list[Group]) -> bool:
    times = [{entry.point.time for entry in part} for part in parts]
    return sum(map(len, times)) - len(set().union(*times)) >= min(2, *map(len, times))


def _differ(parts: list[Group]) -> bool:
    """Whether the parts are different curves: they disagree at some time, or zigzag when joined."""
    seen: dict[float, Point] = {}
    for part in parts:
        points = {entry.point.time: entry.point for entry in part}
        if any(seen.setdefault(time, point) != point for time, point in points.items()):
            return True
    return _zigzag(parts)


def _zigzag(parts: list[Group]) -> bool:
    """Whether parts that overlap in time are much rougher as one curve than apart."""
    spans = sorted((times.min(), times.max()) for times in map(_times, parts))
    if all(earlier[1] <= later[0] for earlier, later in pairwise(spans)):
        return False
    apart = np.concatenate([_bumps(part) for part in parts])
    if not apart.size:
        return False
    together = _bumps([entry for part in parts for entry in part])
    return bool(together.mean() > _ROUGHER * apart.mean() + _ROUNDING)


def _bumps(group: Group) -> np.ndarray:
    """How far each point lies from the line through its neighbours."""
    times, first = np.unique(_times(group), return_index=True)
    values = np.array([entry.point.log_value for entry in group])[first]
    with np.errstate(all="ignore"):
        share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
        return np.nan_to_num(abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])), posinf=0)
