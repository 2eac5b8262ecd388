"""Random parallel lines through a state, in the standard normal coordinates of its distribution."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts on first use, which keeps them out of every start-up

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import REACH, Integrand, widening
from separatrix.classical.estimators.pieces import HIGHEST, NODES, PLACES
from separatrix.numerics.arrays import Array

PIECES_PER_LINE = 6
_ALIGNING_STEPS = 32
# Lines lean away from the most stretched direction by an angle in this range. Lines miss a manifold that runs
# beside them, so each population has a direction of its own, and such a miss shows as their disagreement.
_TILTS = math.radians(15), math.radians(60)
_COUPLING_STEPS, _WEAKEST_COUPLING = 8, 1e-6  # so few steps keep rounding errors below that
_START_ROUGHNESS = 1e-8  # standard deviations by which a piece may stray from the state's distribution
_MOST_HALVINGS = 12
_ROUNDING = 1e-14  # of a node's own size, which no shorter piece would smooth out


class Lines(NamedTuple):
    """Pieces, each from ``centres − halves`` to ``centres + halves`` along its line."""

    centres: Array
    halves: Array
    #: The logarithm of the weight of each piece's line.
    log_weights: Array
    states: Array
    tangents: Array


def line_axes(integrand: Integrand, schedule: Schedule) -> Array:
    """Orthonormal directions, as rows, that the integrand can feel: first what the centre stretches most.

    A freedom that is not coupled to the observables is left out, or its stretching would set the cuts.
    """
    space, schedule = integrand.space, replace(schedule, table=schedule.table[:1])
    basis = np.eye(space.size)
    if space.size > 2 and integrand.observables is not None:
        probes, seen = Ensemble(schedule, *integrand.members(integrand.pilot_normals)), []
        for step in range(_COUPLING_STEPS + 1):
            probes.advance(step)
            vectors = np.einsum("rvm,vm->mr", space.frames(probes.states), probes.tangents[0])
            seen += [_unit(vector / integrand.distribution.deviations) for vector in vectors]
        positions, momenta = np.split(np.array(seen), 2, axis=1)
        felt = scipy.linalg.orth(np.block([[positions, momenta], [momenta, -positions]]).T, _WEAKEST_COUPLING)
        basis = felt.T if felt.size else basis
    centre = integrand.distribution.points(np.zeros((space.size, 1)))
    orbit = Ensemble(
        schedule, centre, integrand.distribution.deviations[:, None, None] * space.frames(centre)
    )
    orbit.advance(_ALIGNING_STEPS)
    matrix = basis @ np.nan_to_num(orbit.tangents[:, :, 0] / integrand.scales, posinf=0, neginf=0)
    axes = np.linalg.svd(matrix)[0].T @ basis
    return axes * np.sign(axes @ np.sqrt(np.arange(2, space.size + 2)))[:, None]  # rounding picks no sign


def draw_lines(integrand: Integrand, axes: Array, count: int, generator: np.random.Generator) -> Lines:
    """The mean over the lines of the integral along each is an unbiased estimate of the whole integral."""
    tilt, aside = generator.uniform(*_TILTS), _unit(generator.standard_normal(len(axes) - 1))
    along = np.append(math.cos(tilt), math.sin(tilt) * aside) @ axes
    feet, log_weights = _feet(along, count, generator, integrand.linear)
    # Ends at random places make the rule of a piece unbiased at a kink or a zero of the integrand too.
    ends = np.arange(PIECES_PER_LINE + 1) - generator.random((count, 1))
    reach = np.sqrt(np.maximum(REACH**2 + 2 * np.minimum(log_weights, 0), 0))[:, None]
    ends = np.clip(ends * 2 * REACH / (PIECES_PER_LINE - 1) - REACH, -reach, reach)
    line, piece = np.nonzero(np.diff(ends))
    centres, halves = (ends[line, piece + 1] + ends[line, piece]) / 2, np.diff(ends)[line, piece] / 2
    for halvings in range(_MOST_HALVINGS + 1):
        places = centres[:, None] + halves[:, None] * PLACES
        normals = (feet[:, line, None] + along[:, None, None] * places).reshape(len(along), -1)
        states, tangents = integrand.members(normals)
        nodes = states.reshape(len(states), -1, NODES) / integrand.scales[:, None, None]
        allowed = _START_ROUGHNESS + _ROUNDING * abs(nodes[..., 0])
        rough = (abs(nodes @ HIGHEST) > allowed).any(axis=0)
        if not rough.any() or halvings == _MOST_HALVINGS:
            break
        parent = np.repeat(np.arange(len(line)), 1 + rough)
        side = np.where(np.diff(parent, prepend=-1), -1, 1) * rough[parent]
        line, halves = line[parent], halves[parent] / (1 + rough[parent])
        centres = centres[parent] + side * halves
    return Lines(centres, halves, log_weights[line], states, tangents)


def _feet(along: Array, count: int, generator: np.random.Generator, linear: bool) -> tuple[Array, Array]:
    """Where the lines pass the centre most closely, and the logarithms of their weights.

    They spread wider than the state, since its tails may carry the average.
    """
    across = scipy.linalg.null_space(along[None])
    axes = across.shape[1]
    # A Latin hypercube, in order along its first axis so that thinning keeps the lines evenly spread.
    strata = generator.permuted(np.tile(np.arange(count), (axes, 1)), axis=1)
    strata[0] = np.arange(count)
    normals = scipy.special.ndtri((strata + generator.random((axes, 1))) / count)
    factor, log_weights = (1.0, np.zeros(count)) if linear else widening(normals)
    return factor * across @ normals, log_weights


def _unit(vector: Array) -> Array:
    length = math.hypot(*vector)
    return vector / length if 0 < length < math.inf else np.zeros_like(vector)
