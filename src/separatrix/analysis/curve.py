"""A logarithmic curve, taken from a result or from plain arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray

from separatrix.errors import InputError, brief
from separatrix.models.arguments import Numbers
from separatrix.numerics.arrays import Array, Flags
from separatrix.runtime.results import labelled

#: A result with one ``log_…`` variable, a DataArray, or (times, logarithms[, errors]).
LogCurve: TypeAlias = xarray.Dataset | xarray.DataArray | Sequence[Sequence[float] | Numbers] | Numbers

_INHERITED = ("model", "state", "method", "seed", "samples")  # the attributes that a derived result keeps


class Curve(NamedTuple):
    """The logarithm of a quantity at each time, with its error and whether it has converged."""

    times: Array
    values: Array
    errors: Array
    converged: Flags

    def where(self, chosen: Any) -> "Curve":
        """The points that a mask, a slice or a list of indices chooses."""
        return Curve(*(column[chosen] for column in self))


def as_curve(source: Any, argument: str = "result") -> Curve:
    """Read a Dataset's one ``log_…`` variable, a DataArray, or (times, logs[, errors]), sorted by time."""
    errors, converged = 0.0, True
    if isinstance(source, xarray.Dataset):
        names = [
            str(name) for name in source if str(name).startswith("log_") and not str(name).endswith("_error")
        ]
        if len(names) != 1:
            raise InputError(
                f"{argument} must hold one variable named log_…, not {names}. Pass the one you mean."
            )
        errors, converged = source.get(f"{names[0]}_error", 0.0), source.get("converged", True)  # type: ignore[assignment]
        source = source[names[0]]
    if isinstance(source, xarray.DataArray):
        if source.ndim != 1:
            raise InputError(
                f"{argument} must be one curve, but has dimensions {source.dims}. Pick one with .sel()."
            )
        source = (source[source.dims[0]], source, errors)
    try:
        times, values, *rest = (np.asarray(column, dtype=float) for column in source)
        (spread,) = rest or [np.zeros(())]
        if times.ndim != 1 or values.shape != times.shape or not np.isfinite(times).all():
            raise ValueError
        flags = np.broadcast_to(np.asarray(converged, dtype=bool), times.shape)
        curve = Curve(times, values, np.nan_to_num(np.broadcast_to(abs(spread), times.shape)), flags)
    except (TypeError, ValueError):
        raise InputError(
            f"{argument} must be a result, a DataArray, or (times, logarithms[, errors]) of one length with "
            f"finite times, not {brief(source)}."
        ) from None
    return curve.where(np.argsort(times, kind="stable"))


def derived_result(
    call: str, source: Any, dimension: str, points: Any, variables: dict[str, Any], **attributes: object
) -> xarray.Dataset:
    """A result whose arrays lie along ``dimension``, and which takes over the provenance of ``source``."""
    given = getattr(source, "attrs", {})
    inherited = {name: given[name] for name in _INHERITED if name in given}
    return labelled(call, variables, {dimension: points}, **inherited | attributes)
