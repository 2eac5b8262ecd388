"""Random lines through a state, with a standard normal coordinate along each."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts on first use, which keeps them out of every start-up

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.chords import Chords, held_chords, log_means
from separatrix.classical.estimators.integrand import REACH, Integrand
from separatrix.classical.estimators.pieces import HIGHEST, NODES
from separatrix.classical.spaces.distributions import widening
from separatrix.classical.spaces.equilibrium import Equilibrium
from separatrix.numerics.arrays import Array, Flags, Indices

PIECES_PER_LINE = 6
#: An equilibrium has no direction in which all of it stretches, so more lines are tried than can be kept.
SURPLUS = 3
_ALIGNING_STEPS = 32
# Lines lean away from the most stretched direction by an angle in this range. Lines miss a manifold that runs
# beside them, so each population has a direction of its own, and such a miss shows as their disagreement.
_TILTS = math.radians(15), math.radians(60)
_COUPLING_STEPS, _WEAKEST_COUPLING = 8, 1e-6  # so few steps keep rounding errors below that
_START_ROUGHNESS = 1e-8  # standard deviations by which a piece may stray from the state's distribution
_MOST_HALVINGS = 12
_ROUGHEST_WEIGHT = 1e-4  # the rule of a piece is then good to 1e-6
_WINDOW = 2.0  # of an equilibrium's extent, for each standard deviation along a line
_ROUNDING = 1e-14  # of a node's own size, which no shorter piece would smooth out


class Lines(NamedTuple):
    """The mean over them of the integral along each is an unbiased estimate of the whole integral."""

    number: int
    chords: Chords
    states: Array
    tangents: Array
    #: The logarithm of the line's mean weight on each piece, beside the Gaussian's.
    log_weights: Array
    #: That of the weight at the nodes of any pieces, if it changes along a line.
    weigh: Callable[[Chords], Array] | None = None


def line_axes(integrand: Integrand, schedule: Schedule) -> Array:
    """Orthonormal directions, as rows, that the integrand can feel: first what the centre stretches most.

    A freedom that is not coupled to the observables is left out, or its stretching would set the cuts.
    """
    space, schedule = integrand.space, replace(schedule, table=schedule.table[:1])
    basis = np.eye(space.size)
    if space.size > 2 and integrand.observables is not None:
        probes, seen = Ensemble(schedule, *integrand.members(integrand.distribution.trial_states)), []
        for step in range(_COUPLING_STEPS + 1):
            probes.advance(step)
            vectors = np.vstack(list(np.einsum("rvm,cvm->cmr", space.frames(probes.states), probes.tangents)))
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
    """Parallel lines in the standard normal coordinates of a distribution that needs no weights."""
    tilt, aside = generator.uniform(*_TILTS), _unit(generator.standard_normal(len(axes) - 1))
    along = np.append(math.cos(tilt), math.sin(tilt) * aside) @ axes
    feet, log_weights = _feet(along, count, generator, integrand.linear)
    chords = _first_chords(np.sqrt(np.maximum(REACH**2 + 2 * np.minimum(log_weights, 0), 0)), generator)
    for halvings in range(_MOST_HALVINGS + 1):
        normals = (feet[:, chords.lines, None] + along[:, None, None] * chords.places).reshape(len(along), -1)
        states = integrand.distribution.points(normals)
        nodes = states.reshape(len(states), -1, NODES) / integrand.scales[:, None, None]
        allowed = _START_ROUGHNESS + _ROUNDING * abs(nodes[..., 0])
        rough = (abs(nodes @ HIGHEST) > allowed).any(axis=0) | _turning(integrand, states)
        if not rough.any() or halvings == _MOST_HALVINGS:
            break
        chords = chords.halved(rough)
    return Lines(count, chords, *integrand.members(states), log_weights[chords.lines])


def draw_chords(
    integrand: Integrand, state: Equilibrium, count: int, generator: np.random.Generator
) -> Lines:
    """Lines in random directions through exact samples, each of which lies at a standard normal place on it.

    Given only the line, that place has the Gaussian's weight times the state's. So the mean along the line
    with this weight is what its sample gives on average, and no normalisation of the state is needed.
    """
    count *= SURPLUS
    samples = state.sample(generator, count)[0]
    headings = state.chart.headings(samples, _WINDOW * integrand.scales, generator)
    offsets = generator.standard_normal((count, 1))

    def course(lines: Indices, places: Array) -> Array:
        return state.chart.along(samples[:, lines], headings[:, lines], places - offsets[lines])

    chords = held_chords(state, course, _first_chords(np.full(count, REACH), generator), _ROUGHEST_WEIGHT)
    states = course(chords.lines, chords.places)
    for _ in range(_MOST_HALVINGS):
        if not (rough := _turning(integrand, states.reshape(len(states), -1))).any():
            break
        chords = chords.halved(rough)
        states = course(chords.lines, chords.places)
    logs = state.log_weights(states)
    masses = chords.masses(logs, count)

    def weigh(pieces: Chords) -> Array:
        return state.log_weights(course(pieces.lines, pieces.places)) - np.log(masses[pieces.lines, None])

    return Lines(
        int(np.count_nonzero(masses)),  # a line may touch the state only where a well's rim cuts it off
        chords,
        *integrand.members(states.reshape(len(states), -1)),
        log_means(logs) - np.log(masses[chords.lines]),
        weigh,
    )


def _turning(integrand: Integrand, states: Array) -> Flags:
    """The pieces along which a trace's frames turn too fast for a polynomial, as they do beside a pole."""
    if integrand.observables is not None or not integrand.space.spheres:
        return np.zeros(states.shape[1] // NODES, dtype=bool)
    frames = integrand.members(states)[1]
    nodes = frames.reshape(-1, states.shape[1] // NODES, NODES)
    return (abs(nodes @ HIGHEST) > _START_ROUGHNESS).any(axis=0)


def _first_chords(reaches: Array, generator: np.random.Generator) -> Chords:
    """Ends at random places make the rule of a piece unbiased at a kink or a zero of the integrand too."""
    ends = np.arange(PIECES_PER_LINE + 1) - generator.random((len(reaches), 1))
    ends = np.clip(ends * 2 * REACH / (PIECES_PER_LINE - 1) - REACH, -reaches[:, None], reaches[:, None])
    line, piece = np.nonzero(np.diff(ends))
    return Chords(line, (ends[line, piece + 1] + ends[line, piece]) / 2, np.diff(ends)[line, piece] / 2)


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
