"""Whether a grid resolves an observable.

What a sharp or rapid function sends beyond the grid comes back elsewhere, perhaps far from every edge. Unlike
the rest of the image, that part changes when the points are shifted.
"""

from collections.abc import Hashable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import sympy

from separatrix.numerics.arrays import Vector
from separatrix.quantum.vectors import Operator

_SHARES = (0.382, 0.5)  # of a cell. The first turns the phase of every fold; the second serves a mean
_LOW_DEGREE = 8  # up to it a polynomial takes weight no farther than the edges would show
_INSIDE, _STEEP = 0.9, 4.0  # the share of a range that is clear of its edges; and of the size beyond it


def doubtful_coordinates(space: Any, formula: sympy.Expr) -> list[tuple[sympy.Symbol, int, bool]]:
    """Each in which the grid may fold the formula, with its axis and whether it is a momentum."""
    found = []
    for axis, grid in enumerate(space.grids):
        q, p = space.model.positions[axis], space.model.momenta[axis]
        for x in {"line": (q, p), "ring": (q,), "torus": ()}[grid.space]:
            if not _is_gentle(formula, x, grid.space == "ring"):
                found.append((x, axis, x == p))
    return found


@lru_cache(maxsize=256)
def _is_gentle(formula: sympy.Expr, x: sympy.Symbol, is_angle: bool) -> bool:
    """Whether it is a polynomial of low degree in x, or of an angle a sum of low harmonics."""
    if is_angle:
        orders = {wave: wave.args[0].diff(x) for wave in formula.atoms(sympy.sin, sympy.cos)}
        powers = {wave: sympy.Dummy() * x ** abs(k) for wave, k in orders.items() if k.is_Integer}
        formula = formula.xreplace(powers)
    return bool(formula.is_polynomial(x) and sympy.degree(formula, x) <= _LOW_DEGREE)


class GridFolding:
    """Nothing is worked out before it is asked for."""

    def __init__(self, space: Any, formula: sympy.Expr) -> None:
        self._space, self._formula = space, formula

    @cached_property
    def _doubtful(self) -> list[tuple[sympy.Symbol, int, bool]]:
        return doubtful_coordinates(self._space, self._formula)

    @cached_property
    def is_steep(self) -> bool:
        """Whether its size is set where no state may go, and so is no measure of its values."""
        moves = {}
        for x, axis, is_momentum in self._doubtful:
            if (grid := self._space.grids[axis]).space == "line":
                middle = float((grid.momenta() if is_momentum else grid.positions()).mean())
                moves[x] = middle + _INSIDE * (x - middle)
        return bool(moves) and self._plain.norm > _STEEP * self._operator(self._formula.xreplace(moves)).norm

    def changes(self, vector: Vector, thorough: bool) -> Iterator[tuple[list[Hashable], Vector]]:
        """Of the image under each shift, with the edges at which a wider grid would lessen it."""
        image = self._plain(vector) if self._doubtful else vector
        for edges, *shifts in self._shifts:
            for cosine, sine, shifted in shifts[: 1 + thorough]:
                moved = shifted(cosine(vector) + 1j * sine(vector))
                yield edges, cosine(moved) - 1j * sine(moved) - image

    @cached_property
    def _plain(self) -> Operator:
        return self._operator(self._formula)

    @cached_property
    def _shifts(self) -> list[tuple[Any, ...]]:
        """exp(−ik·y) f(x ± ħk) exp(ik·y) is f(x), where y is the conjugate of x."""
        model, found = self._space.model, []
        for x, axis, is_momentum in self._doubtful:
            grid = self._space.grids[axis]
            cell = grid.spacing if is_momentum else grid.box / grid.size
            turn = (-model.positions[axis] if is_momentum else model.momenta[axis]) * (cell / grid.hbar)
            formulas = [
                (
                    sympy.cos(share * turn),
                    sympy.sin(share * turn),
                    self._formula.xreplace({x: x + share * cell}),
                )
                for share in _SHARES
            ]
            edges = [(axis, side) for side in (("box",) if is_momentum else ("low", "high"))]
            found.append((edges, *([*map(self._operator, each)] for each in formulas)))
        return found

    def _operator(self, formula: sympy.Expr) -> Operator:
        operator: Operator = self._space.operator(formula, "An observable")
        return operator
