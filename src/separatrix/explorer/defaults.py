"""A packet that suits the picture, in whatever units the model has."""

import dataclasses
import math

from separatrix.explorer.scene import PacketSettings, Portrait, has_own_hbar, rounded
from separatrix.models.kinds import Evolution, Factor

_CELLS = {1: 1600, 2: 20}  # of area 2πħ in the window, by the number of freedoms: a grid's cost limits them
_ROUND_ENOUGH = 16  # the ratio of the window's sides up to which q and p are taken to have like units
# The OTOC's last time, in intervals between the portrait's points.
_INTERVALS = {Evolution.KICKED: 20, Evolution.DRIVEN: 4, Evolution.STATIC: 40}
_RETURNS = 2  # to the plane of a section


def completed(settings: PacketSettings, portrait: Portrait) -> PacketSettings:
    """With a value for all that the user has left open."""
    model = portrait.model
    until = (_INTERVALS[model.evolution] if portrait.energy is None else _RETURNS) * portrait.interval
    settings = dataclasses.replace(settings, until=settings.until or rounded(until))
    if not has_own_hbar(model):
        return settings
    across, up = (high - low for low, high in portrait.bounds)
    unit = 2 * math.pi if Factor.TORUS in model.geometry else 1.0  # a torus holds a whole number of states
    hbar = unit * 2.0 ** round(math.log2(across * up / (2 * math.pi * _CELLS[len(model.geometry)]) / unit))
    width = None if 1 / _ROUND_ENOUGH < across / up < _ROUND_ENOUGH else rounded(math.sqrt(across / up))
    return dataclasses.replace(settings, hbar=settings.hbar or hbar, width=settings.width or width)
