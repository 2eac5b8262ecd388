"""One call of a study: checked beforehand, and run here or on a worker."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any

import numpy as np
import xarray as xr

from separatrix.errors import InputError
from separatrix.models.checks import check_times
from separatrix.models.states import NamedState, require_coherent_state, require_state
from separatrix.runtime.results import labelled
from separatrix.studies.catalogue import resolve
from separatrix.studies.pieces import Piece


@dataclass(frozen=True, eq=False)
class Task:
    call: str
    arguments: dict[str, Any]

    @classmethod
    def checked(cls, call: str, arguments: dict[str, Any]) -> Task:
        """Refuse now what the call would refuse, perhaps hours into the study."""
        model = arguments.get("model")
        if model is not None and "times" in arguments:
            check_times(model, arguments["times"])
        if model is not None:
            if "state" in arguments:
                require_state(model, arguments["state"])
            for name in sorted(arguments.keys() & {"A", "B"}):
                model.observable(arguments[name], name)
            for name in sorted(arguments.keys() & {"start", "starts", "guess"}):
                if isinstance(arguments[name], NamedState):
                    require_coherent_state(model, arguments[name])
                else:
                    _check_coordinates(model.coordinates, arguments[name], name)
        return cls(call, arguments)

    def with_inputs(self, outcomes: Mapping[Task, Piece | str]) -> Task | str:
        """This task with the results of the earlier ones that it takes, or why it cannot run."""
        inputs = {name: outcomes[task] for name, task in self.arguments.items() if isinstance(task, Task)}
        for name, outcome in inputs.items():
            if isinstance(outcome, str):
                return f"Its {name} failed: {outcome}"
        return Task(self.call, self.arguments | inputs)

    def run(self) -> Piece | str:
        """The result, or the message of its failure."""
        try:
            with _WARNINGS.of_this_thread() as heard:
                result = self.result()
            return Piece.from_dataset(result, list(dict.fromkeys(heard)))
        except Exception as error:  # one point must not end the sweep
            return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"

    def result(self) -> xr.Dataset:
        given = {k: v.to_dataset() if isinstance(v, Piece) else v for k, v in self.arguments.items()}
        value = resolve(self.call)(**given)
        if isinstance(value, xr.Dataset):
            return value
        name = self.call.rpartition(".")[2]
        provenance = {key: value for key, value in given.items() if not isinstance(value, xr.Dataset)}
        return labelled(self.call, {name: value}, {}, **provenance)


def _check_coordinates(coordinates: tuple[str, ...], points: Any, argument: str) -> None:
    if np.asarray(points, dtype=object).shape[-1:] != (len(coordinates),):
        raise InputError(
            f"{argument} must list {len(coordinates)} numbers a point: {', '.join(coordinates)}."
        )


def _is_ours(frame: FrameType) -> bool:
    """Whether we gave the warning that `frame` is showing. Its file name would be that of some caller."""
    while frame.f_back is not None and frame.f_globals.get("__name__") in ("warnings", "_py_warnings"):
        frame = frame.f_back
    return str(frame.f_globals.get("__name__")).startswith("separatrix.")


class _WarningRouter:
    """`catch_warnings` is global to a process, yet a Dask worker runs several tasks at once.

    Only our own warnings belong to a point. Those of other libraries, such as Dask, are shown as they are.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard: dict[int, list[str]] = {}
        self._installed = ExitStack()
        self._show: Callable[..., None] = warnings.showwarning

    def _hear(self, message: Warning | str, *details: Any, **named: Any) -> None:
        if not _is_ours(sys._getframe(1)):
            self._show(message, *details, **named)
            return
        # A thread that is not listed is one that a task started.
        lists = self._heard.copy()
        own = lists.get(threading.get_ident())
        for heard in lists.values() if own is None else [own]:
            heard.append(str(message))

    @contextmanager
    def of_this_thread(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._heard:
                self._installed.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", UserWarning)
                self._show, warnings.showwarning = warnings.showwarning, self._hear
            heard = self._heard[threading.get_ident()] = []
        try:
            yield heard
        finally:
            with self._lock:
                del self._heard[threading.get_ident()]
                if not self._heard:
                    self._installed.close()


_WARNINGS = _WarningRouter()
