"""Kicked maps and flows on a grid, by the split-operator method."""

import math
from typing import Any

import numpy as np
import sympy

from separatrix.models.canonical import TIME, Flow
from separatrix.models.checks import kick_counts
from separatrix.models.kinds import Evolution
from separatrix.numerics.arrays import Array, Indices, Vector
from separatrix.numerics.double_double import (
    ACCURACY,
    TURN,
    Pair,
    Real,
    angle_of,
    can_evaluate,
    evaluate_pair,
)
from separatrix.numerics.drive import shortest_feature
from separatrix.numerics.splitting import RKN11, S10, Splitting, exact_map, is_quadratic
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.fft.fourier import aligned
from separatrix.quantum.spaces.flat import FlatSpace
from separatrix.quantum.spaces.grid import SIZE_ADVICE
from separatrix.quantum.system import PASS_ROUNDING, Load, OutgrownError, Stop, System
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled, thread_count

_SLICE = 1 << 16  # points of a table that are worked out at a time
_SLICE_COPIES = 4  # the temporaries of one slice
_PAIR_SLICE = 1 << 13  # the same for pairs of doubles, whose many temporaries must stay in cache
_LARGE_PHASE = 1e5  # its rounding would scatter the wave, so pairs of doubles take over
_KEPT_TABLE_BYTES = 3e8  # of a drive's tables, which any laptop can spare; later ones are built anew
_ON_A_STEP = 1e-12  # of a step: a time so near to one is off it only by rounding
_LEAK_OVER_ROUNDING = 10  # so that the noise at an edge does not count as a leak
_POINTS_PER_RUN, _STAGES_PER_RUN = 1 << 23, 1 << 14  # a run is short, for Ctrl-C and the progress bar
_LARGEST_LEAK, _LEAK_BESIDE_COMMUTATOR = 1e-13, 1e-7  # weights at an edge, far below the default tolerance


class WaveSystem(System):
    """Steps have length ``h``, which divides the period of the kicks or of the drive."""

    space: FlatSpace
    has_step_error = True
    #: How many vectors' worth of memory the phases take, with those of partial steps.
    _tables = 40

    def __init__(self, space: FlatSpace, h: float, watched: bool = True) -> None:
        super().__init__(space, h, watched)
        self.grid, self.fourier, model = space.grid, space.fourier, space.model
        self.method = self._method()
        self.driven = model.evolution is Evolution.DRIVEN
        self.cycle = round(model.period / h) if self.driven and model.period else None
        self._kicks: dict[int, Array] = {}
        self.rounding = PASS_ROUNDING * math.sqrt(math.log2(2 * self.size) * len(self.method.kicks))
        self.repeated = 1 / math.sqrt(self.size)  # a table's errors differ from point to point
        # A symmetric method uses most weights twice, so it needs few tables.
        stages = list(zip(self.method.kicks, self.method.kick_times, strict=True))
        kicks = stages if self.driven else [(weight, 0.0) for weight, _ in stages]
        self._kick_stages = [stage for stage in dict.fromkeys(kicks) if stage[0]]
        self._drift_weights = [weight for weight in dict.fromkeys(self.method.drifts) if weight]
        program = []
        for kick, drift in zip(kicks, self.method.drifts, strict=True):
            program += [self._kick_stages.index(kick)] if kick[0] else []
            program += [~self._drift_weights.index(drift)] if drift else []
        self._program = np.array(program, dtype=np.int64)
        self._drifts = self._drift_tables(h)
        self._whole_kicks(0)
        # A commutator is about 1/size of its terms. A leak must stay far below it, yet above rounding.
        leak = min(_LARGEST_LEAK, _LEAK_BESIDE_COMMUTATOR / self.size**2)
        self.edge_limit = max(leak, _LEAK_OVER_ROUNDING * self.rounding**2)

    @classmethod
    def require_room(cls, space: FlatSpace, load: Load) -> None:
        workers = min(thread_count(), load.outputs)
        # Two vectors go forward, pairs of them wait for each worker, and each worker takes three back.
        vectors = load.kept + 2 + 2 * min(4 * workers, load.outputs - 1) + 3 * workers
        # A function of position has a table of its own, and needs copies to act on.
        vectors += (2 + workers) * sum(each.has(space.model.variables[0]) for each in load.observables)
        advice = f"{SIZE_ADVICE}{' Fewer threads need less.' * (workers > 1)}"
        require_memory(
            16.0 * (space.size * (cls._tables + vectors) + _SLICE_COPIES * _SLICE),
            f"A grid of {space.size:,} points",
            advice,
        )

    @classmethod
    def longest_step(cls, model: Flow, end: float) -> float:
        return shortest_feature(model.energy, model.variables, TIME, model.parameter_values, 0.0, end)

    def __getstate__(self) -> dict[str, Any]:
        """A drive's tables can be many, and a worker builds them faster than a network brings them."""
        return {**self.__dict__, "_kicks": {0: self._kicks[0]}}

    def _method(self) -> Splitting:
        return RKN11 if is_quadratic(self.model.kinetic_energy, self.model.momenta) else S10

    def describe(self) -> str:
        steps = f"{self.method.name} with step {self.h:.3g}"
        return f"split operator on a {self.grid.space} of {self.size} points, {steps}"

    def series(self) -> Series:
        (q, p), grid = self.model.variables, self.grid
        potential = self.space.values(self.model.potential_energy, q, grid.positions())
        kinetic = self.space.values(self.model.kinetic_energy, p, grid.momenta())
        return Series.of(
            self.space.hamiltonian(), potential.min() + kinetic.min(), potential.max() + kinetic.max()
        )

    def locate(self, times: Array) -> list[Stop]:
        steps = np.floor(times / self.h + _ON_A_STEP)
        left = times - steps * self.h
        return list(
            map(Stop, steps.astype(int).tolist(), np.where(left > _ON_A_STEP * self.h, left, 0).tolist())
        )

    def step_share(self, stop: Stop) -> float:
        return 1.0 if stop.step else (stop.remainder / self.h) ** self.method.order

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        packed = self.fourier.pack(vector[None])
        wave = packed[0]
        self._partial_step(wave, start, -1)
        sign = 1 if end.step >= start.step else -1
        steps = range(min(start.step, end.step), max(start.step, end.step))[::sign]
        stages = min(_POINTS_PER_RUN // self.size, _STAGES_PER_RUN)
        batch = 1 if self.driven else max(1, stages // len(self._program))
        for done in range(0, len(steps), batch):
            count = len(steps[done : done + batch])
            self._run(
                wave,
                self._whole_kicks(steps[done]),
                self._drifts,
                np.tile(self._program[::sign], count),
                sign,
            )
            self.meter.passed(count * self.h)
        self._partial_step(wave, end, 1)
        return self.fourier.unpack(packed)[0]

    def _partial_step(self, wave: Array, stop: Stop, sign: int) -> None:
        if stop.remainder:
            tables = (
                self._kick_tables(self._phase_step(stop.step), stop.remainder),
                self._drift_tables(stop.remainder),
            )
            self._run(wave, *tables, self._program[::sign].copy(), sign)

    def _run(self, wave: Array, kicks: Array, drifts: Array, program: Any, sign: int) -> None:
        check_cancelled()
        seen = self.fourier.run(wave, kicks, drifts, program, float(sign))
        if self.watched and seen.max() > 0:
            reached = np.flatnonzero(seen > self.edge_limit * np.einsum("i,i", wave, wave))
            if reached.size:
                raise OutgrownError(*((0, ("low", "high", "box", "box")[edge]) for edge in reached))

    def _phase_step(self, step: int) -> int:
        """The earliest step that meets the drive as ``step`` does."""
        return 0 if not self.driven else step if self.cycle is None else step % self.cycle

    def _whole_kicks(self, step: int) -> Array:
        step = self._phase_step(step)
        tables = self._kicks.get(step)
        if tables is None:
            tables = self._kick_tables(step, self.h)
            if len(self._kicks) * tables.nbytes < _KEPT_TABLE_BYTES:
                self._kicks[step] = tables
        return tables

    def _kick_tables(self, step: int, duration: float) -> Array:
        weights, fractions = np.array(self._kick_stages).T[:, :, None]
        times = step * self.h + duration * fractions if self.driven else 0.0
        return self._phase_tables(0, weights * duration, 1 / self.size, times)

    def _drift_tables(self, duration: float) -> Array:
        return self._phase_tables(1, np.array(self._drift_weights)[:, None] * duration, 1.0)

    def _phase_tables(self, axis: int, durations: Array, scale: float, times: Real = 0.0) -> Array:
        """scale·exp(−i·duration·E/ħ) for each duration, in the transform's storage. E is V or T, by axis."""
        energy, variable = (
            (self.model.potential_energy, self.model.kinetic_energy)[axis],
            self.model.variables[axis],
        )
        tables, rates = aligned(len(durations), 2 * self.size), -durations / self.grid.hbar
        for start in range(0, self.size, _SLICE):
            check_cancelled()
            stop = min(start + _SLICE, self.size)
            indices = np.arange(start, stop) if axis else self.fourier.positions(start, stop)
            points = self.grid.momenta(indices) if axis else self.grid.positions(indices)
            angles = self.space.values(energy, variable, points, times) * rates
            largest, accuracy = abs(angles).max(), math.ulp(1)
            if largest > _LARGE_PHASE and can_evaluate(energy, variable):
                self._reduce(angles, energy, axis, indices, durations, times)
                accuracy = ACCURACY
            self.rounding = max(self.rounding, float(accuracy * largest))
            for table, row in zip(tables, angles, strict=True):
                self.fourier.phases(row, scale, table[2 * start : 2 * stop])
        return tables

    def _reduce(
        self, angles: Array, energy: sympy.Expr, axis: int, indices: Indices, durations: Array, times: Real
    ) -> None:
        """Work out the ``angles`` again in twice the precision, and store them without their whole turns."""
        rates, others = (
            Pair(-durations) / (TURN * Pair(self.grid.hbar)),
            {**self.model.parameter_values, TIME: times},
        )
        exact_points = self.grid.exact_momenta if axis else self.grid.exact_positions
        for first in range(0, len(indices), _PAIR_SLICE):
            part = slice(first, first + _PAIR_SLICE)
            with np.errstate(all="ignore"):
                values = evaluate_pair(
                    energy, self.model.variables[axis], exact_points(indices[part]), others
                )
                reduced = angle_of(values * rates)
            # Pairs fail where a part overflows or is at the very edge of its domain, as in sqrt(0).
            np.copyto(angles[:, part], reduced, where=np.isfinite(reduced))


class KickedWaves(WaveSystem):
    """One step is one period, and exact."""

    has_step_error = False
    _tables = 5

    def _method(self) -> Splitting:
        return exact_map(self.h)

    def describe(self) -> str:
        return f"split operator on a {self.grid.space} of {self.size} points"

    def locate(self, times: Array) -> list[Stop]:
        return [Stop(step) for step in kick_counts(self.model, times).tolist()]
