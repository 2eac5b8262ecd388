"""Labels arrays as a result, with all that is needed to compute it again."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import separatrix

if TYPE_CHECKING:
    import xarray


def labelled(
    call: str, variables: Mapping[str, Any], coordinates: Mapping[str, Any], **provenance: object
) -> xarray.Dataset:
    """A Dataset whose attributes hold the call, the version and ``provenance``.

    A variable that is a bare array lies along the first of the ``coordinates``, as many as it has axes. Among
    the attributes, numbers and text are stored as they are, other values by their ``repr``, and ``None`` as
    ``"none"``. ``model``, ``state``, ``method`` and ``seed`` are always there.
    """
    import xarray  # late, so that the computation does not wait for it

    given = {"model": None, "state": None, "method": None, "seed": None, **provenance}
    attributes = {name: _storable(value) for name, value in given.items()}
    axes = list(coordinates)
    named = {
        name: (axes[: values.ndim], values) if axes and isinstance(values, np.ndarray) else values
        for name, values in variables.items()
    }
    return xarray.Dataset(named, coordinates, {"call": call, **attributes, "version": separatrix.__version__})


def _storable(value: object) -> str | float:
    if value is None:
        return "none"
    if isinstance(value, str | float) or (type(value) is int and abs(value) < 2**63):
        return value
    return repr(value)
