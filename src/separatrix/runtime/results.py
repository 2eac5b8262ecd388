"""Labels arrays as a result, with all that is needed to compute it again."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import separatrix

if TYPE_CHECKING:
    import xarray


def labelled(
    call: str, variables: Mapping[str, Any], coordinates: Mapping[str, Any], **provenance: object
) -> xarray.Dataset:
    """A Dataset whose attributes hold the call, the version and ``provenance``.

    Numbers and text are stored as they are, other values by their ``repr``, and ``None`` as ``"none"``.
    ``model``, ``state``, ``method`` and ``seed`` are always there.
    """
    import xarray  # late, so that the computation does not wait for it

    given = {"model": None, "state": None, "method": None, "seed": None, **provenance}
    attributes = {name: _storable(value) for name, value in given.items()}
    return xarray.Dataset(
        variables, coordinates, {"call": call, **attributes, "version": separatrix.__version__}
    )


def _storable(value: object) -> str | float:
    if value is None:
        return "none"
    if isinstance(value, str | float) or (type(value) is int and abs(value) < 2**63):
        return value
    return repr(value)
