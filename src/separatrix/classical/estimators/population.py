"""One population of the cloning method: pieces of lines through the state, cut and thinned as they stretch.

A piece that a step would bend beyond what its polynomial can follow is cut up before that step. Its parts are
the clones. They lie on the true image of the line, however fine the difference of their initial conditions
has become. When there are too many, each survives with a probability that follows its share of the average,
and a survivor's weight is divided by that probability. Neither cutting nor thinning changes the expected sum.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators import pieces
from separatrix.classical.estimators.chords import Chords, log_means
from separatrix.classical.estimators.integrand import Integrand
from separatrix.classical.estimators.lines import Lines
from separatrix.classical.estimators.pieces import EXCESS, LOG_LENGTH, MOST_PARTS, NODES, VARIATION
from separatrix.numerics.arrays import Array, Indices, aligned_zeros
from separatrix.runtime.jit import kernel
from separatrix.runtime.parallel import check_cancelled

STORES = (
    5  # arrays of the population's size: before and after an interval, the same for new parts, and a spare
)
_SPARE_PARTS = 1.2  # a cut aims this far below the limit, so that few parts must be cut again
_RECUT = 1.15  # a part is cut again only beyond this excess, at which it is ten times too rough
_MOST_CUTS = 24  # in a row, within one interval: enough for a stretch by 1e25
_FLOW_INTERVAL = 4  # steps between looks at the pieces
_SHRINKING = 0.8  # of a surplus in each interval, so that the motion has time to show which pieces count
_EVEN = 0.01  # of a short first piece: on less, a line's weight hardly changes
_SHORTEST = 16  # over the size: shorter pieces than a population can string together lose rare orbits
_GUARD_SHARE = 0.12  # of the population, for each of the two guards in ``_aims``
_GUARD_GAUSSIAN = 0.15  # just enough to prefer, of two pieces on a saddle, the one from nearer the centre
# A tangent vector that shrinks by one factor and grows again by another has amplified rounding errors by
# their product. With those of cutting they reach 1e-13, so beyond this they may decide where it goes.
_DEEPEST_DIP = math.log(1e12)
_STEERED_SHARE = 0.2  # such orbits count in the error only, so they may not crowd out the others

#: The columns of the ledger. NUMBER is that of the line, and LINE the logarithm of its weight on the piece.
#: PEAK is that of the longest that the tangent vector has been, TROUGH of the shortest since then, and DIP of
#: the largest amplification of rounding.
_CENTRE, _HALF, _LOG_WEIGHT, _NUMBER, _LINE, _PEAK, _TROUGH, _DIP = range(8)


class Measurement(NamedTuple):
    mean: float
    log_unit: float
    effective_samples: float
    #: What the orbits that rounding has steered would add, in the same unit.
    doubtful: float


class Population:
    def __init__(
        self,
        integrand: Integrand,
        schedule: Schedule,
        lines: Lines,
        powers: Sequence[float],
        size: int,
        displacement: float,
        generator: np.random.Generator,
    ) -> None:
        self.final_size, self.generator = size, generator
        self.size = size if lines.weigh is None else max(size, len(lines.chords.lines))
        self.displacement = max(displacement, _SHORTEST / size)
        self.interval = 1 if schedule.model.kicked else _FLOW_INTERVAL
        self.angle_rows = np.array(integrand.space.angle_rows, dtype=np.int64)
        self.metric, self.aims = integrand.metric, _aims(powers)
        self.linear, self.weigh, chords = integrand.linear, lines.weigh, lines.chords
        self.even_half = _EVEN * np.quantile(chords.halves, 0.1)
        # A piece that is going to be cut must be wrapped as a whole.
        self.members = Ensemble(replace(schedule, wrapping=self.linear), lines.states, lines.tangents)
        self.ledger = np.zeros((len(chords.centres), _DIP + 1))
        self.ledger[:, _CENTRE], self.ledger[:, _HALF] = chords.centres, chords.halves
        self.ledger[:, _NUMBER] = chords.lines
        self.ledger[:, _LOG_WEIGHT] = np.log(2 * chords.halves / (lines.number * math.sqrt(2 * math.pi)))
        self.ledger[:, _LINE], self.ledger[:, _PEAK] = lines.log_weights, -np.inf
        blocks = self.members.blocks
        shape = (max(len(blocks), self.size // pieces.PER_BLOCK + 2), *blocks.shape[1:])
        self.stores = [aligned_zeros(shape) for _ in range(STORES)]
        self.stores[0][: len(blocks)] = blocks
        self.lost = False
        _record(self.ledger, self.follow(self.stores[0], self.stores[1], len(self.ledger), 0)[:, LOG_LENGTH])

    @property
    def chords(self) -> Chords:
        return Chords(
            self.ledger[:, _NUMBER].astype(np.int64), self.ledger[:, _CENTRE], self.ledger[:, _HALF]
        )

    def measure(self, values: Array, exponents: Array, power: float, signed: bool = False) -> Measurement:
        """The state's mean of |x|^power, of ln|x| for the power 0, or of x, from x at every member."""
        if self.lost:
            return Measurement(math.nan, math.nan, 0.0, 0.0)
        centres, halves = self.ledger[:, _CENTRE], self.ledger[:, _HALF]
        shapes = np.empty((0, NODES))
        if self.weigh is not None:
            shapes = np.exp(self.weigh(self.chords) - self.ledger[:, _LINE, None])
        means, log_units = pieces.integrate(values, exponents, centres, halves, shapes, power, signed)
        log_units += self.ledger[:, _LOG_WEIGHT] + self.ledger[:, _LINE]
        steered = self.ledger[:, _DIP] > _DEEPEST_DIP
        unit = log_units.max()
        weights = np.exp(log_units - unit)
        terms = means * weights
        if power == 0 and not values.all():  # unless x vanishes everywhere, rounding has made it zero
            return Measurement(-math.inf, 0.0, NODES * len(terms), math.inf if values.any() else 0.0)
        if power == 0:  # ln|x| has an offset, which must not multiply the noise of the total weight
            ones = np.ones_like(values)
            masses = weights * pieces.integrate(ones, 0 * exponents, centres, halves, shapes, 1.0, False)[0]
            share = masses[steered].sum() / masses.sum()
            return Measurement(terms.sum() / masses.sum(), 0.0, NODES * len(terms), share * _DEEPEST_DIP)
        doubtful, terms = abs(terms[steered]).sum(), terms[~steered]
        total, squares = terms.sum(), np.einsum("m,m", terms, terms)
        return Measurement(total, unit, NODES * (total**2 / squares if squares else len(terms)), doubtful)

    def at(self, step: int, remainder: float, count_steps: Callable[[int], None]) -> Ensemble:
        """The members at this time, to be read. Cuts come at fixed steps, so output times change nothing."""
        if self.linear:  # nothing bends, so nothing is cut
            self.members.advance(step, count_steps)
            return self.members.at(step, remainder)
        while self.members.step + self.interval <= step and not self.lost:
            check_cancelled()
            self.go_on()
            count_steps(self.interval)
        if self.lost or (step == self.members.step and not remainder):
            return self.members
        later = copy.copy(self.members)
        later.blocks = later.blocks.copy()
        return later.at(step, remainder)

    def follow(self, source: Array, target: Array, count: int, steps: int) -> Array:
        members, findings = self.members, np.empty((count, 3))
        pieces.follow(
            members.program,
            members.schedule.table,
            source,
            target,
            members.step,
            members.step + steps,
            self.metric,
            self.angle_rows,
            findings,
        )
        return findings

    def go_on(self) -> None:
        """One interval. Pieces that it bends too much are cut where they were before it, and follow again."""
        before, after, spare, parts_before, parts_after = self.stores
        self.size = max(self.final_size, int(_SHRINKING * self.size))
        findings = self.follow(before, after, len(self.ledger), self.interval)
        origins = np.arange(len(self.ledger))  # where in ``before`` each piece stands
        for attempt in range(_MOST_CUTS + 1):
            parts = _parts_needed(findings, self.displacement, _RECUT if attempt else 1.0)
            if not parts.all() or attempt == _MOST_CUTS:
                self.lost = True
                return
            if parts.sum() == len(parts) <= self.size + 1:
                break
            chances = _chances(self.ledger, findings[:, LOG_LENGTH], parts, self.aims, self.size)
            self.ledger, kept, part = _thin(self.ledger, parts, chances, self.generator.random())
            findings, parts = findings[kept], parts[kept]
            whole, new = np.flatnonzero(parts == 1), np.flatnonzero(parts > 1)
            if self.weigh is not None and (uneven := new[self.ledger[new, _HALF] > self.even_half]).size:
                self.ledger[uneven, _LINE] = log_means(self.weigh(self.chords.chosen(uneven)))
            pieces.move(after, kept[whole], spare, whole)
            pieces.cut(
                before,
                origins[kept[new]],
                parts[new],
                part[new],
                pieces.interpolation_matrices(),
                parts_before,
            )
            findings[new] = self.follow(parts_before, parts_after, len(new), self.interval)
            pieces.move(parts_after, np.arange(len(new)), spare, new)
            origins = np.cumsum(parts > 1) - 1
            before, parts_before, after, spare = parts_before, before, spare, after
        _record(self.ledger, findings[:, LOG_LENGTH])
        self.stores = [after, before, spare, parts_before, parts_after]
        self.members.blocks = after[: -(-len(self.ledger) // pieces.PER_BLOCK)]
        self.members.count = NODES * len(self.ledger)
        self.members.step += self.interval


def _aims(powers: Sequence[float]) -> Array:
    """Rows of a power, a factor on the Gaussian's exponent, and the share of the population that serves both.

    Two guards all but ignore the Gaussian, so they keep pieces in the state's far tails. One favours pieces
    that rest on a saddle, the other those that stretch little now. Any of these may carry the average later.
    """
    highest = max(powers)
    guards = [(2 * highest, _GUARD_GAUSSIAN), (min(highest / 2, 1.0), 0.0)] if highest > 0 else []
    share = (1 - len(guards) * _GUARD_SHARE) / len(powers)
    return np.array([(power, 1.0, share) for power in powers] + [(*guard, _GUARD_SHARE) for guard in guards])


@kernel
def _parts_needed(findings: Array, displacement: float, allowed: float) -> Indices:
    """One for a piece that may stay whole, and zero for one that is not finite."""
    parts = np.ones(len(findings), np.int64)
    for piece in range(len(parts)):
        excess, variation = findings[piece, EXCESS], findings[piece, VARIATION] / displacement
        if not excess + variation < np.inf:
            parts[piece] = 0
        elif max(excess, variation) > allowed:
            parts[piece] = math.ceil(min(_SPARE_PARTS * max(excess, variation), MOST_PARTS))
    return parts


@kernel
def _chances(ledger: Array, log_lengths: Array, parts: Indices, aims: Array, size: int) -> Array:
    """The probability with which each part of each piece survives, so that ``size`` of them do.

    A piece counts with the longest that its tangent vector has been: one that has shrunk on the way to a
    saddle grows back.
    """
    count = len(parts)
    chances, shares = np.zeros(count), np.empty(count)
    for power, gaussian, share in aims:
        top, total, steered = -np.inf, 0.0, 0.0
        for i in range(count):
            distance = max(abs(ledger[i, _CENTRE]) - 0.5 * ledger[i, _HALF], 0.0)
            stretch = max(ledger[i, _PEAK], log_lengths[i])
            shares[i] = (
                ledger[i, _LOG_WEIGHT] + power * stretch + gaussian * (ledger[i, _LINE] - 0.5 * distance**2)
            )
            top = max(top, shares[i])
        for i in range(count):
            shares[i] = math.exp(max(shares[i] - top, -200.0))
            if ledger[i, _DIP] > _DEEPEST_DIP:
                steered += shares[i]
            else:
                total += shares[i]
        damping = _STEERED_SHARE * total / steered if steered > _STEERED_SHARE * total > 0 else 1.0
        for i in range(count):
            weight = shares[i] * damping if ledger[i, _DIP] > _DEEPEST_DIP else shares[i]
            chances[i] += weight * share / ((total + damping * steered) * parts[i])
    factor = 0.0
    while True:  # Fearnhead and Clifford's rule: the sure survivors first, the rest in proportion
        sure, rest = 0, 0.0
        for i in range(count):
            if factor * chances[i] >= 1.0:
                sure += parts[i]
            else:
                rest += chances[i] * parts[i]
        if rest == 0.0 or (size - sure) / rest <= 1.02 * factor:
            break
        factor = (size - sure) / rest
    for i in range(count):
        chances[i] = min(1.0, factor * chances[i])
    return chances


@kernel
def _thin(ledger: Array, parts: Indices, chances: Array, uniform: float) -> tuple[Array, Indices, Indices]:
    """Systematic sampling of the parts. Gives the survivors' ledger, their pieces and their ranks."""
    most = 2
    for piece in range(len(parts)):
        most += parts[piece]
    kept, ranks, count = np.empty(most, np.int64), np.empty(most, np.int64), 0
    for piece in range(len(parts)):
        for rank in range(parts[piece]):
            uniform += chances[piece]
            if uniform >= 1.0:
                uniform -= 1.0
                kept[count], ranks[count] = piece, rank
                count += 1
    new = np.empty((count, ledger.shape[1]))
    for i in range(count):
        piece = kept[i]
        for column in range(ledger.shape[1]):
            new[i, column] = ledger[piece, column]
        new[i, _HALF] /= parts[piece]
        new[i, _CENTRE] += (2 * ranks[i] + 1 - parts[piece]) * new[i, _HALF]
        new[i, _LOG_WEIGHT] -= math.log(parts[piece] * chances[piece])
    return new, kept[:count], ranks[:count]


@kernel
def _record(ledger: Array, log_lengths: Array) -> None:
    for piece, length in enumerate(log_lengths):
        entry = ledger[piece]
        entry[_TROUGH] = min(entry[_TROUGH], length)
        entry[_DIP] = max(entry[_DIP], entry[_PEAK] + min(length, entry[_PEAK]) - 2 * entry[_TROUGH])
        if length >= entry[_PEAK]:
            entry[_PEAK], entry[_TROUGH] = length, length
