"""One call of a study: checked beforehand, and run here or on a worker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from separatrix.errors import InputError, _collecting, _described
from separatrix.models.checks import check_times
from separatrix.models.states import NamedState, require_coherent_state, require_state
from separatrix.runtime.results import labelled
from separatrix.studies.catalogue import resolve
from separatrix.studies.pieces import Piece


@dataclass(frozen=True, eq=False)
class Task:
    """A public function, by its name, with its arguments at one point of the sweep."""

    call: str
    arguments: dict[str, Any]

    @classmethod
    def checked(cls, call: str, /, **arguments: Any) -> Task:
        """Refuse now what the call would refuse, perhaps hours into the study."""
        if (model := arguments.get("model")) is not None:
            if "times" in arguments:
                check_times(model, arguments["times"])
            if "state" in arguments:
                require_state(model, arguments["state"])
            for name in sorted(arguments.keys() & {"A", "B"}):
                model.observable(arguments[name], name)
            for name in sorted(arguments.keys() & {"start", "starts", "guess"}):
                if isinstance(arguments[name], NamedState):
                    require_coherent_state(model, arguments[name])
                elif np.asarray(arguments[name], dtype=object).shape[-1:] != (len(model.coordinates),):
                    listed = ", ".join(model.coordinates)
                    raise InputError(f"{name} must list {len(model.coordinates)} numbers a point: {listed}.")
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
            with _collecting() as heard:
                result = self.result()
            return Piece.from_dataset(result, heard)
        except Exception as error:  # one point must not end the sweep
            return _described(error)

    def result(self) -> xr.Dataset:
        """Make the call. A plain value, such as a formula of the theory gives, is put in a Dataset."""
        given = {k: v.to_dataset() if isinstance(v, Piece) else v for k, v in self.arguments.items()}
        value = resolve(self.call)(**given)
        if isinstance(value, xr.Dataset):
            return value
        name = self.call.rpartition(".")[2]
        provenance = {key: value for key, value in given.items() if not isinstance(value, xr.Dataset)}
        return labelled(self.call, {name: value}, {}, **provenance)
