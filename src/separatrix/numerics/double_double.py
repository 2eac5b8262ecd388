"""Numbers as unevaluated sums of two doubles, for phases of millions of turns.

The sums and products are those of Dekker, Numer. Math. 18, 224 (1971). They need only IEEE doubles, so every
platform gives the same digits. Arithmetic is good to about 1e-31 and the elementary functions to 1e-20.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from operator import add, mul

import mpmath
import numpy as np
import sympy

from separatrix.numerics.arrays import Array, Indices
from separatrix.numerics.evaluate import evaluate

Real = Array | float

#: The relative error of a formula's value.
ACCURACY = 1e-20
_SPLITTER = 2.0**27 + 1  # Dekker's factor, which splits a double into halves
_NODES = 1024  # of a table: so close that beyond the linear term a series needs only doubles
_TABLE_BITS = 120  # the precision of a table's values: more than the 106 bits of a pair


@dataclass(frozen=True)
class Pair:
    """``high + low``, where ``low`` is of the order of the rounding of ``high``."""

    high: Real
    low: Real = 0.0

    def __add__(self, other: Pair) -> Pair:
        total = self.high + other.high
        part = total - self.high
        return _balanced(total, (self.high - (total - part)) + (other.high - part) + (self.low + other.low))

    def __neg__(self) -> Pair:
        return Pair(-self.high, -self.low)

    def __sub__(self, other: Pair) -> Pair:
        return self + -other

    def __mul__(self, other: Pair) -> Pair:
        product, (a, b) = self.high * other.high, _halves(self.high)
        c, d = (a, b) if other is self else _halves(other.high)
        rounding = ((a * c - product) + a * d + b * c) + b * d
        return Pair(product, rounding + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other: Pair) -> Pair:
        quotient = np.divide(self.high, other.high)
        return _balanced(quotient, (self - other * Pair(quotient)).high / other.high)


ONE, HALF, TURN = Pair(1.0), Pair(0.5), Pair(2 * math.pi, 2.4492935982947064e-16)
_LOG_TWO = Pair(math.log(2), 2.3190468138462996e-17)


def angle_of(turns: Pair) -> Array:
    """The angle in radians, from −π to π, that is left of ``turns`` without the whole ones."""
    return np.asarray(2 * math.pi * ((turns.high - np.rint(turns.high)) + turns.low))


def can_evaluate(expression: sympy.Expr, *variables: sympy.Symbol) -> bool:
    """Whether each function that acts on the ``variables`` is known here."""
    return all(node.func in _FUNCTIONS for node in expression.atoms(sympy.Function) if node.has(*variables))


def evaluate_pair(
    node: sympy.Expr, points: Mapping[sympy.Symbol, Pair], others: Mapping[sympy.Symbol, Real]
) -> Pair:
    """The expression at ``points``. Parts without those symbols stay doubles: their rounding is smooth."""
    if node in points:
        return points[node]
    if not node.has(*points):
        return Pair(evaluate(node, others))
    parts = [evaluate_pair(argument, points, others) for argument in node.args]
    if node.is_Add or node.is_Mul:
        return reduce(add if node.is_Add else mul, parts)
    if not node.is_Pow:
        return _FUNCTIONS[node.func](*parts)
    base, exponent = parts
    if np.ndim(exponent.high) == 0 and float(exponent.high).is_integer():
        return _whole_power(base, int(exponent.high))
    return _exp(exponent * _log(base))


def _halves(value: Real) -> tuple[Real, Real]:
    """Split a double into two parts of 26 bits, whose products are exact."""
    scaled = _SPLITTER * value
    high = scaled - (scaled - value)
    return high, value - high


def _balanced(large: Real, small: Real) -> Pair:
    """The pair for large + small, whose low part is the rounding error of that sum."""
    high = large + small
    return Pair(high, small - (high - large))


def _whole_power(base: Pair, power: int) -> Pair:
    if power < 0:
        return ONE / _whole_power(base, -power)
    if power < 2:
        return base if power else ONE
    root = _whole_power(base, power // 2)
    return root * root * base if power % 2 else root * root


@cache
def _table(name: str) -> Array:
    """The high and the low parts of the sine over one turn, or of the exponential over one doubling."""
    with mpmath.workprec(_TABLE_BITS):
        shares = [mpmath.mpf(node) / _NODES for node in range(_NODES)]
        values = [mpmath.sinpi(2 * share) if name == "sin" else 2**share for share in shares]
        return np.array([(float(value), float(value - float(value))) for value in values]).T.copy()


def _looked_up(name: str, nodes: Indices) -> Pair:
    """The entries of a table at ``nodes``, which are taken modulo its length."""
    return Pair(*_table(name).take(nodes & (_NODES - 1), axis=1))


def _nearest_node(x: Pair, span: Pair) -> tuple[Indices, Pair]:
    """The number of the node nearest to x, in a table over ``span``, and x minus that node's place."""
    nodes = np.rint(x.high * (_NODES / span.high))
    return nodes.astype(np.int64), x + Pair(nodes) * Pair(-span.high / _NODES, -span.low / _NODES)


def _sin(x: Pair, quarter_turns: int = 0) -> Pair:
    """sin(x + quarter_turns·π/2), by Taylor's series about the nearest node of the table."""
    nodes, rest = _nearest_node(x, TURN)
    nodes = nodes + quarter_turns * _NODES // 4
    sine, cosine = _looked_up("sin", nodes), _looked_up("sin", nodes + _NODES // 4)
    square = rest.high * rest.high
    even = sine.high * (-1 / 2 + square * (1 / 24 - square / 720))
    odd = cosine.high * rest.high * (-1 / 6 + square / 120)
    return Pair(sine.high, sine.low + square * (even + odd)) + cosine * rest


def _cos(x: Pair) -> Pair:
    return _sin(x, 1)


def _exp(x: Pair) -> Pair:
    """exp x, by Taylor's series about the nearest node of the table, times a power of two."""
    nodes, rest = _nearest_node(x, _LOG_TWO)
    value, r = _looked_up("exp", nodes), rest.high
    curved = value.high * r * r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r / 120)))
    value, doublings = Pair(value.high, value.low + curved) + value * rest, (nodes // _NODES).astype(np.intc)
    return Pair(np.ldexp(value.high, doublings), np.ldexp(value.low, doublings))


def _sinh(x: Pair) -> Pair:
    return (_exp(x) - _exp(-x)) * HALF


def _cosh(x: Pair) -> Pair:
    return (_exp(x) + _exp(-x)) * HALF


def _tan(x: Pair) -> Pair:
    return _sin(x) / _cos(x)


def _tanh(x: Pair) -> Pair:
    return _sinh(x) / _cosh(x)


def _inverse(
    function: Callable[[Pair], Pair], guess: np.ufunc, slope: Callable[[Real], Real]
) -> Callable[[Pair], Pair]:
    """Invert ``function``, whose derivative is ``slope``, by one Newton step from ``guess`` in doubles."""

    def inverse(x: Pair) -> Pair:
        first = guess(x.high)
        return _balanced(first, (x - function(Pair(first))).high / slope(first))

    return inverse


_log = _inverse(_exp, np.log, np.exp)
_FUNCTIONS: dict[type, Callable[[Pair], Pair]] = {
    sympy.sin: _sin,
    sympy.cos: _cos,
    sympy.tan: _tan,
    sympy.cot: lambda x: _cos(x) / _sin(x),
    sympy.exp: _exp,
    sympy.sinh: _sinh,
    sympy.cosh: _cosh,
    sympy.tanh: _tanh,
    sympy.log: _log,
    sympy.asin: _inverse(_sin, np.arcsin, np.cos),
    sympy.acos: _inverse(_cos, np.arccos, lambda y: -np.sin(y)),
    sympy.atan: _inverse(_tan, np.arctan, lambda y: np.cos(y) ** -2),
    sympy.asinh: _inverse(_sinh, np.arcsinh, np.cosh),
    sympy.acosh: _inverse(_cosh, np.arccosh, np.sinh),
    sympy.atanh: _inverse(_tanh, np.arctanh, lambda y: np.cosh(y) ** -2),
}
