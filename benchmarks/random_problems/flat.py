"""A pair q, p on a line, a ring or a torus."""

import math
from functools import lru_cache

import numpy as np
import sympy
from numpy.linalg import matrix_power
from scipy.linalg import eigh_tridiagonal

from benchmarks.random_problems.freedoms import Freedom, function_of, lowering, near_cut, pick, uniform
from benchmarks.random_problems.hamiltonians import Operator

q, p = sympy.symbols("q p", real=True)
#: No wave gets into a wall this high, and a higher one would round the low levels away.
HIGHEST_WALL = 1e7


class Pair(Freedom):
    stated_as = "Flow"

    def __init__(self, label: str, hbar: float, size: int, box: tuple[float, float]) -> None:
        self.label, self.hbar, self.size, self.box = label, hbar, size, box
        self.variables = sympy.symbols(f"q{label} p{label}", real=True)

    def __call__(self, formula: sympy.Expr) -> Operator:
        """The operator of a function of p alone, or of f(q)·pᵏ in Weyl's order."""
        # The braces are filled when the units are known.
        named = {x: sympy.Symbol(f"{{{x}{self.label}}}") for x in (q, p)}
        text = str(formula.subs(named)).replace("**", "^")
        symbol = formula.subs(dict(zip((q, p), self.variables, strict=True)), simultaneous=True)
        return Operator(
            self, f"({text})" if formula.is_Add else text, symbol, lambda n: self._weyl(formula, n)
        )

    def _weyl(self, formula: sympy.Expr, size: int) -> np.ndarray:
        if not formula.has(q):
            return self.of_momentum(_numeric(p, formula), size)
        k = sympy.degree(formula, p) if formula.has(p) else 0
        f, momentum = (
            self.of_position(_numeric(q, formula.subs(p, 1)), size),
            self.of_momentum(np.array, size),
        )
        if k == 0:
            return f
        powers = [matrix_power(momentum, i) for i in range(k + 1)]
        return sum(math.comb(k, i) * powers[i] @ f @ powers[k - i] for i in range(k + 1)) / 2 ** int(k)

    def draw_packet(self, random, squeezed):
        width = pick(random, [0.6, 0.75, 1.3, 1.6]) if squeezed else 1.0
        return uniform(random, -1, 1), uniform(random, -1, 1), width

    def wigner_points(self, normals, position, momentum, width):
        spread = math.sqrt(self.hbar / 2)
        return np.array([position + spread * width * normals[0], momentum + spread / width * normals[1]])

    def outskirts(self, size):
        return self.of_momentum(lambda x: near_cut(x, self.box[1]), size)


class Line(Pair):
    """In an oscillator's levels, where f(q) is taken at the Gauss–Hermite points."""

    angles = ""
    reach = (12.0, 12.0)

    def __init__(self, label, hbar, size, box, width: float = 1.0) -> None:
        super().__init__(label, hbar, size, box)
        self.width = width  # of the oscillator's ground state

    def _points(self, size):
        points, vectors = eigh_tridiagonal(np.zeros(size), np.sqrt(np.arange(1, size) / 2))
        return points * self.width * math.sqrt(self.hbar), vectors

    def of_position(self, function, size):
        points, vectors = self._points(size)
        return (vectors * np.minimum(function(points), HIGHEST_WALL)) @ vectors.T

    def of_momentum(self, function, size):
        a = lowering(size + 2)  # so that p² is exact in the highest level too
        momentum = 1j * (a.T - a) * math.sqrt(self.hbar / 2) / self.width
        return function_of(momentum, function)[:size, :size]

    def packet(self, size, position, momentum, width):
        points, vectors = self._points(size)
        wave = np.exp((1j * momentum * points - (points - position) ** 2 / (2 * width**2)) / self.hbar)
        # The roots of the Gauss–Hermite weights are the highest level's row over its wave function, whose
        # recurrence neither overflows nor underflows at these sizes.
        x = points / (self.width * math.sqrt(self.hbar))
        below, level = np.zeros(size), np.exp(-(x**2) / 2)
        for n in range(1, size):
            below, level = level, math.sqrt(2 / n) * x * level - math.sqrt((n - 1) / n) * below
        return vectors @ (vectors[-1] / level * wave)

    def outskirts(self, size):
        far = self.of_position(lambda x: near_cut(x, self.box[0]), size)
        return far + super().outskirts(size)


class Ring(Pair):
    """In the plane waves with p = ħn."""

    angles = "q"
    reach = (math.pi, 12.0)

    def of_position(self, function, size):
        points = 2 * np.pi * np.arange(size) / size
        waves = np.exp(1j * np.outer(points, _whole_numbers(size))) / math.sqrt(size)
        return (waves.conj().T * function(points)) @ waves

    def of_momentum(self, function, size):
        return np.diag(function(self.hbar * _whole_numbers(size)))

    def draw_packet(self, random, squeezed):
        return uniform(random, -3, 6), *super().draw_packet(random, squeezed)[1:]

    def packet(self, size, position, momentum, width, turn=0):
        n = _whole_numbers(size) + turn * size
        return np.exp(-((width * (self.hbar * n - momentum)) ** 2) / (2 * self.hbar) - 1j * n * position)


class Torus(Ring):
    """A ring whose momenta repeat after 2π."""

    angles = "qp"
    reach = (math.pi, math.pi)
    is_finite = True

    def __init__(self, label: str, size: int) -> None:
        super().__init__(label, 2 * math.pi / size, size, (math.inf, math.inf))

    outskirts = Freedom.outskirts  # nothing is cut

    def packet(self, size, position, momentum, width):
        return sum(Ring.packet(self, size, position, momentum, width, turn) for turn in range(-4, 5))


def _whole_numbers(size: int) -> np.ndarray:
    return np.arange(size) - size // 2


@lru_cache(maxsize=512)
def _numeric(variable: sympy.Symbol, formula: sympy.Expr):
    return sympy.lambdify(variable, formula)
