"""The geometry of spins and bosons: the product of a sphere for each spin, and one factor for all the modes.

Most methods hand each factor its own rows, and join the results. ``factors`` explains the variables and their
scale, and ``PhaseSpace`` what each method is for.
"""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import sympy

from separatrix.classical.spaces.base import PhaseSpace, Sphere
from separatrix.classical.spaces.operators.factors import Action, Factor
from separatrix.classical.spaces.operators.modes import Modes, SharedModes
from separatrix.classical.spaces.operators.spin import SpinFactor
from separatrix.classical.spaces.symbols import Symbols, tangent_symbols
from separatrix.errors import InputError
from separatrix.formulas.names import symbol
from separatrix.formulas.operators.weyl import real_and_imaginary
from separatrix.models.operators.base import SpinBosonModel
from separatrix.numerics.arrays import Array
from separatrix.numerics.calculus import derivative


class ProductSpace(PhaseSpace):
    """The spins, and then the modes, which are the ``condensate`` if they share a fixed number of bosons."""

    angle_rows = ()
    _trace: sympy.Expr | None = None

    def __init__(self, model: SpinBosonModel) -> None:
        self.model, values = model, model.parameter_values
        spins, modes, bosons = model.spin_sites, model.mode_sites, model.shared_bosons
        # As a symbol, so that one compiled kernel serves every N.
        number = symbol("N") if symbol("N") in values else sympy.S(bosons or 0)
        squares = Action.of(2 * number + len(modes) if bosons else 0, values)  # Σ (q² + p²)
        # The variables are scaled by the total action, which is 1/ħ in effect. Free modes alone have none.
        total = sum(spin.length for spin in spins) + squares.formula
        self.action = Action.of(total or 1, values)
        self.factors: list[Factor] = [SpinFactor(spin, values[spin.length], self.action) for spin in spins]
        self.condensate = SharedModes(modes, squares, self.action) if bosons else None
        if modes:
            self.factors.append(self.condensate or Modes(modes, self.action))
        self.variables = tuple(variable for factor in self.factors for variable in factor.variables)
        self.meanings = {name: value for factor in self.factors for name, value in factor.meanings.items()}
        # Where each factor lies among the variables, the pairs of coordinates, and the free pairs.
        self.rows = _slices(len(factor.variables) for factor in self.factors)
        self._pairs = _slices(factor.pairs for factor in self.factors)
        self._freedoms = _slices(factor.freedoms for factor in self.factors)
        # The first mode's q and p, if a fixed number of bosons and the choice of phase determine them.
        first, count = len(spins), len(model.subsystems)
        self._fixed = [model.coordinates[first], model.coordinates[count + first]] if bosons else []
        self.size = 2 * self._freedoms[-1].stop
        self.spheres = tuple(
            Sphere(tuple(range(rows.start, rows.stop)), factor.radius)
            for factor, rows in zip(self.factors, self.rows, strict=True)
            if factor.radius < math.inf
        )
        self.arc_rows = tuple(row for sphere in self.spheres for row in sphere.rows)
        self.whole = _joined([factor.whole for factor in self.factors])
        self.trace_chart = f"unit vectors along ({', '.join(self.free_coordinates)})"
        if self.size > 2:
            self.metric_name = f"Fubini-Study, in which a coherent state is round, over {self.action.value:g}"

    @property
    def free_coordinates(self) -> tuple[str, ...]:
        return tuple(name for name in self.model.coordinates if name not in self._fixed)

    @property
    def gauge(self) -> dict[str, Any]:
        if self.condensate is None:
            return {}
        return {"gauge": f"{self._fixed[1]} = 0", "sum_of_squares": self.condensate.squares.value}

    def embed(self, points: Array) -> Array:
        halves = np.stack(np.split(points, 2))
        parts = zip(self.factors, self._pairs, strict=True)
        return np.concatenate([factor.embed(halves[:, pairs]) for factor, pairs in parts])

    def chart(self, states: Array) -> Array:
        return _joined(self._each(lambda factor, rows: factor.chart(states[rows])))

    def frames(self, states: Array) -> Array:
        frames = np.zeros((2, self.size // 2, *states.shape))
        for factor, rows, freedoms in zip(self.factors, self.rows, self._freedoms, strict=True):
            frames[:, freedoms, rows] = factor.frames(states[rows])
        return frames.reshape(self.size, *states.shape)

    def stability(self, starts: Array, states: Array, tangents: Array) -> Array:
        """Give ∂x(t)/∂x(0) = (∂x(t)/∂e)·(∂x(0)/∂e)⁻¹, for coordinates x and the initial frames e."""

        def changes(at: Array, vectors: Array) -> Array:
            return _joined(self._each(lambda factor, rows: factor.changes(at[rows], vectors[:, rows])))

        undone = np.linalg.inv(np.moveaxis(changes(starts, self.frames(starts)), (0, 1), (-2, -1)))
        return np.einsum("rf...,...fc->rc...", changes(states, tangents), undone)

    def move(self, states: Array, shifts: Array) -> Array:
        return np.concatenate(self._each(lambda factor, rows: factor.move(states[rows], shifts[rows])))

    def spread(self, centre: Array, shifts: Array) -> Array:
        """Lay Gaussian ``shifts`` about one centre onto each factor, as the points of a coherent state."""
        return np.concatenate(self._each(lambda factor, rows: factor.spread(centre[rows], shifts[rows])))

    def aligned(self, states: Array, like: Array, vectors: Array) -> Array:
        """Turn ``vectors`` by the common phase that takes ``states`` to ``like``, so the two compare."""
        if self.condensate is None:
            return vectors
        rows, turned = self.rows[-1], vectors.copy()
        turned[..., rows, :] = self.condensate.aligned(states[rows], like[rows], vectors[..., rows, :])
        return turned

    def turning(self, states: Array) -> Array:
        """The velocity under H = N, which turns the common phase of a condensate and nothing else."""
        velocity = np.zeros_like(states)
        positions, momenta = np.split(states[self.rows[-1]], 2)
        velocity[self.rows[-1]] = np.concatenate([momenta, -positions])
        return velocity

    def chemical_potential(self, states: Array, time: float = 0.0) -> Array:
        """The component of the velocity along ``turning``, which is μ at a stationary state."""
        turning = self.turning(states)
        return (turning * self.flow.velocities(states, time)).sum(axis=0) / (turning**2).sum(axis=0)

    def hbar(self, state: Any) -> float:
        return 1.0

    def deviations(self, state: Any) -> Array:
        return np.full(self.size, 1 / math.sqrt(2 * self.action.value))

    def function(self, observable: sympy.Expr) -> sympy.Expr:
        real, *imaginary = self.parts(observable)
        if imaginary:
            raise InputError(
                "The observable is not Hermitian, so its classical value is complex. Ask for its two parts "
                "in turn, as in '(a + a†)/2' and '(a - a†)/(2 i)' for a."
            )
        return real

    def parts(self, observable: sympy.Expr) -> tuple[sympy.Expr, ...]:
        parts = real_and_imaginary(observable) if observable.has(sympy.I) else (observable,)
        return tuple(part.xreplace(self.meanings) for part in parts)

    def hamiltonian_field(self, function: sympy.Expr) -> tuple[sympy.Expr, ...]:
        slopes = [derivative(function, variable) for variable in self.variables]
        fields = self._each(lambda factor, rows: factor.field(slopes[rows]))
        return tuple(entry for field in fields for entry in field)

    def trace(self) -> sympy.Expr:
        if self._trace is None:
            self._trace = self._summed_trace()
        return self._trace

    def _summed_trace(self) -> sympy.Expr:
        columns, half = tangent_symbols(len(self.variables), self.size), self.size // 2
        terms = []
        for factor, rows, freedoms in zip(self.factors, self.rows, self._freedoms, strict=True):
            sides = (columns[:half][freedoms], columns[half:][freedoms])
            terms.append(factor.trace(*([column[rows] for column in side] for side in sides)))
        return sympy.Add(*terms)

    def framed_about(self, centre: Array) -> "ProductSpace":
        """This space, with frames that are smooth at the state ``centre``."""
        factors = self._each(lambda factor, rows: factor.framed_for(centre[rows]))
        if factors == self.factors:
            return self
        framed = copy.copy(self)
        framed.factors, framed._trace = factors, None
        framed.trace_chart += ", or carried from the state's centre where that chart is singular"
        return framed

    def section_plane(self, coordinate: int, value: float) -> tuple[sympy.Expr, sympy.Expr]:
        """The formulas for a Poincaré section at ``coordinate`` = ``value``, from that one's factor."""
        side, pair = divmod(coordinate, self._pairs[-1].stop)
        index = next(index for index, pairs in enumerate(self._pairs) if pair < pairs.stop)
        return self.factors[index].section_plane(side, pair - self._pairs[index].start, value)

    def in_chart(self, energy: sympy.Expr) -> tuple[sympy.Expr, Symbols]:
        """Write a Weyl symbol as a function of the free coordinates, and return their symbols too.

        Those are canonical and have no constraint, as searches for fixed points and for energies need.
        """
        coordinates = tuple(sympy.Symbol(f"chart {index}", real=True) for index in range(self.size))
        positions, momenta = coordinates[: self.size // 2], coordinates[self.size // 2 :]
        meanings: dict[sympy.Symbol, sympy.Expr] = {}
        for factor, freedoms in zip(self.factors, self._freedoms, strict=True):
            meanings |= factor.in_chart(positions[freedoms], momenta[freedoms])
        return energy.xreplace(meanings), coordinates

    def completed(self, points: Array) -> Array:
        """Insert the first mode of a condensate, which is real and holds the bosons that are left."""
        if self.condensate is None:
            return points
        halves, first = np.stack(np.split(points, 2)), self._pairs[-1].start
        rest = self.condensate.squares.value - (halves[:, first:] ** 2).sum(axis=(0, 1))
        added = np.stack([np.sqrt(np.maximum(rest, 0)), np.zeros_like(rest)])
        return _joined([halves[:, :first], added[:, None], halves[:, first:]])

    def _each(self, function: Callable[[Factor, slice], Any]) -> list[Any]:
        """Call ``function`` with each factor and its rows among the variables."""
        return [function(factor, rows) for factor, rows in zip(self.factors, self.rows, strict=True)]


def _slices(counts: Iterable[int]) -> list[slice]:
    """Consecutive slices of these lengths."""
    return [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]


def _joined(parts: Sequence[Array]) -> Array:
    """Stack arrays ``[side, pair, ...]`` as all the factors' positions, and then all their momenta."""
    return np.concatenate([part[side] for side in (0, 1) for part in parts])
