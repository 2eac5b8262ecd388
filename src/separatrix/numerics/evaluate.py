"""Evaluates SymPy expressions on NumPy arrays, by walking the tree."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from separatrix.numerics.arrays import Array

_FUNCTIONS: dict[Any, Any] = {
    sympy.erf: np.vectorize(math.erf, otypes=[float]),
    sympy.cot: lambda x: 1 / np.tan(x),
    sympy.Pow: np.float_power,
    sympy.Add: lambda *terms: reduce(np.add, terms),
    sympy.Mul: lambda *factors: reduce(np.multiply, factors),
}


def evaluate(expression: sympy.Expr, values: Mapping[sympy.Symbol, Any]) -> Array:
    """The expression at ``values`` (numbers or arrays), in the shape to which all the values broadcast.

    Points outside the expression's domain give NaN, without a warning.
    """
    shapes = {np.shape(value) for value in values.values() if not isinstance(value, float)}
    shape, node = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes), sympy.S(expression)
    with np.errstate(all="ignore"):
        computed = _walk(node, values)
        kind = np.result_type(computed, float)
        if not node.is_Atom and shape and np.shape(computed) == shape:  # a new array already
            return np.ascontiguousarray(computed, kind)
        result = np.empty(shape, kind)
        result[...] = computed
    return result


def _walk(node: sympy.Expr, values: Mapping[sympy.Symbol, Any]) -> Any:
    """Evaluate a node from its arguments. A function not in ``_FUNCTIONS`` has the same name in NumPy."""
    if node.is_Symbol:
        return values[node]
    if node.is_Atom:
        return node.p / node.q if node.is_Rational else float(node)
    if node.is_Pow and node.exp == 2:
        return np.square(_walk(node.base, values))
    function = _FUNCTIONS.get(node.func) or getattr(np, node.func.__name__)
    return function(*(_walk(argument, values) for argument in node.args))
