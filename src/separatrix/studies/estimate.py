"""The time and memory that a study will need, extrapolated from brief runs at a reduced size."""

from __future__ import annotations

import dataclasses
import math
import time
import tracemalloc
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

from separatrix.models.kinds import Factor
from separatrix.models.operators.naming import length_name
from separatrix.studies.catalogue import is_quantum
from separatrix.studies.pieces import PieceStore
from separatrix.studies.study_file import Measure
from separatrix.studies.sweep import points_of
from separatrix.studies.task import Task

_PILOT_SECONDS = 0.25
_GROWTH = 4
# The least size at which a run is still typical: of 1/ħ, of a spin, and of an ensemble.
_LEAST_SIZE = {"hbar": 32, "N": 64, "particles": 64, "j": 32, "spins": 32, "samples": 4096}
_LEAST_LENGTH = {"duration": 100, "count": 100}
_GOES_BACK = ("quantum_otoc", "four_point")  # from each of their times
_DENSE = ("quantum_spectrum", "scar_measure")  # their time grows as the cube of the size


@dataclass(frozen=True)
class Estimate:
    points: int
    stored: int
    seconds: float | None = None
    """None if no pilot could run: the measure needs an earlier result, or `problem` says why."""
    peak_bytes: float | None = None
    problem: str = ""


def estimate(measure: Measure, pieces: PieceStore) -> Estimate:
    """Try the lightest, a middle and the heaviest of the missing points, and interpolate the rest."""
    points = [measure.tasks.at(point) for point in points_of(measure.tasks)]
    missing = sorted((fixed.value for fixed in points if pieces.read(fixed.key) is None), key=_work)
    counts = (len(points), len(points) - len(missing))
    if not missing:
        return Estimate(*counts, 0.0, 0.0)
    if any(isinstance(value, Task) for value in missing[0].arguments.values()):
        return Estimate(*counts)
    tried = sorted({0, len(missing) // 2, len(missing) - 1})
    try:
        seconds, memory = np.transpose([_pilot(missing[index]) for index in tried])
    except _PilotError as error:
        return Estimate(*counts, problem=str(error))
    work = np.array([_work(task) for task in missing])
    total = work @ np.interp(np.arange(work.size), tried, seconds / work[tried])
    return Estimate(*counts, float(total), psutil.Process().memory_info().rss + float(memory.max()))


class _PilotError(Exception):
    pass


def _size(task: Task) -> tuple[str, str, float]:
    """The argument and its field that set the cost of one step, and their size."""
    if hbar := task.arguments.get("hbar"):
        return "hbar", "hbar", 1 / hbar
    quantum = [("state", "hbar"), *(("model", field) for field in ("N", "j", "particles", "spins"))]
    for argument, field in quantum if is_quantum(task.call) else [("method", "samples")]:
        holder = task.arguments.get(argument)
        if dataclasses.is_dataclass(holder) and (value := getattr(holder, field, None)):
            if field == "spins":
                return argument, field, max(value.values())
            return argument, field, 1 / value if field == "hbar" else value
    return "", "", 1.0


def _states(task: Task) -> float:
    """The size, to the power of the number of freedoms if it is that of a basis."""
    model = task.arguments.get("model")
    if model is None or not is_quantum(task.call):
        return _size(task)[2]
    lengths = getattr(model, "spins", {}).values()
    freedoms = len(model.geometry) - len(lengths) - bool(getattr(model, "shared_bosons", None))
    return _size(task)[2] ** freedoms * math.prod(lengths)


def _length(task: Task) -> float:
    if "times" in task.arguments:
        times = task.arguments["times"]
        return float(times.sum() if task.call in _GOES_BACK else times[-1]) or 1.0
    return float(next((task.arguments[name] for name in _LEAST_LENGTH if name in task.arguments), 1)) or 1.0


def _work(task: Task) -> float:
    return _states(task) ** (3 if task.call in _DENSE else 1) * _length(task)


def _shrunk(task: Task, smaller: int) -> dict[str, Any]:
    """The arguments that change when the task's size is divided by `smaller`."""
    argument, field, size = _size(task)
    value = smaller / size if field == "hbar" else int(size) // smaller
    if field == "hbar" and Factor.TORUS in task.arguments["model"].geometry:
        value = np.pi / round(np.pi / value)  # a torus needs a whole, and often even, number of states
    if argument == "hbar":
        return {"hbar": value}
    changes = {}
    for name in task.arguments.keys() & ({"model", "perturbed"} if argument == "model" else {argument}):
        holder = task.arguments[name]
        fields: dict[str, Any] = {field: value}
        if field == "N":
            fields["U"] = holder.U * smaller  # the same classical dynamics
        if field == "spins":
            fields[field] = {spin: math.ceil(2 * j / smaller) / 2 for spin, j in holder.spins.items()}
        if field in ("spins", "particles"):  # parameters may repeat a length, or N
            implied = map(length_name, holder.spins) if field == "spins" else ["N"]
            fields["parameters"] = {key: holder.parameters[key] for key in holder.parameters.keys() - implied}
        changes[name] = dataclasses.replace(holder, **fields)
    return changes


def _reduced(task: Task, factor: int) -> Task:
    """The task with about `factor` times less work: first a smaller size, then a shorter time."""
    _, field, size = _size(task)
    smaller, least = 1, _LEAST_SIZE.get(field, 0) // (4 if _states(task) > size else 1)
    while field and smaller < factor and size / (2 * smaller) >= least:
        smaller *= 2
    changes = _shrunk(task, smaller) if smaller > 1 else {}
    shorter = factor // smaller
    if "times" in task.arguments and shorter > 1:
        times, period = task.arguments["times"], getattr(task.arguments.get("model"), "strobe_period", None)
        kept, unit = times[times <= times[-1] / shorter], period or 1.0
        first = min(times[times > 0].min(initial=np.inf), unit * np.ceil(times[-1] / shorter / unit))
        changes["times"] = kept if kept.any() else np.array([first])
    for name, least in _LEAST_LENGTH.items():
        if name in task.arguments and shorter > 1:
            unit = getattr(task.arguments.get("model"), "strobe_period", None) if name == "duration" else 1
            brief = max(task.arguments[name] / shorter, least)
            changes[name] = min(task.arguments[name], round(brief / (unit or 1) + 0.5) * (unit or 1))
    return Task(task.call, task.arguments | changes)


def _timed(task: Task) -> float:
    began = time.perf_counter()
    outcome = task.run()
    if isinstance(outcome, str):
        raise _PilotError(outcome)
    return time.perf_counter() - began


def _pilot(task: Task) -> tuple[float, float]:
    """Seconds and bytes of a task: grow a small copy until it can be timed, then extrapolate."""
    copies = {_work(copy): copy for copy in (_reduced(task, _GROWTH**power) for power in range(24, -1, -1))}
    timings = [(0.0, 0.0)]
    for work, copy in sorted(copies.items()):
        seconds = _timed(copy)
        if seconds > _PILOT_SECONDS or len(timings) == 1:
            seconds = _timed(copy)  # without the compilation
        timings.append((work, seconds))
        if seconds > _PILOT_SECONDS:
            break
    (earlier_work, earlier_seconds), (work, seconds) = timings[-2:]
    slope = max((seconds - earlier_seconds) / (work - earlier_work), seconds / work / 2)

    tracemalloc.start()
    try:
        _timed(copy)
        peak = float(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
    if is_quantum(task.call):  # an ensemble is reduced block by block, so its memory does not grow
        peak *= (_states(task) / _states(copy)) ** (2 if task.call in _DENSE else 1)
    return seconds + slope * (_work(task) - work), peak
