"""Names the reason why an orbit cannot be followed any further."""

import numpy as np
import sympy

from separatrix.classical.spaces.hamiltonian import Hamiltonian, nonpolynomial_parts
from separatrix.errors import InputError
from separatrix.numerics.arrays import Array

ESCAPES = "escapes to infinity"
TOO_FAST = "changes faster than any step can follow"
_CLOSE = 1e-3  # of the first distance to an edge: the planner gives up much closer than that
_FAR = 30.0  # times the start; an exponential potential blows up within a few dozen of its lengths


class EscapeError(InputError):
    """Trial orbit number ``member`` cannot be followed beyond ``time``, because it does ``cause``."""

    def __init__(self, time: float, member: int, cause: str = ESCAPES) -> None:
        super().__init__(time, member, cause)
        self.time, self.member, self.cause = time, member, cause

    def __str__(self) -> str:
        if self.cause.startswith("starts"):
            return f"An orbit {self.cause}. Start elsewhere."
        advice = "start at a lower energy" if self.cause == ESCAPES else "start elsewhere"
        return f"An orbit {self.cause} near t = {self.time:.6g}. Ask for earlier times, or {advice}."


def cause_at(hamiltonian: Hamiltonian, start: Array, start_time: float, last: Array, time: float) -> str:
    """What the orbit from ``start`` does just after ``last``, in words that follow "An orbit".

    A root, logarithm or quotient in H is to blame if its argument has come close to where it is undefined.
    Otherwise the orbit escapes if it has gone far.
    """
    states, times = np.column_stack([start, last]), np.array([start_time, time])
    for node, inner in nonpolynomial_parts(hamiltonian.energy, hamiltonian.variables):
        if (margin := _margin(node, inner)) is None:
            continue
        first, final = hamiltonian.values_at([margin], states, times)[0]
        terms = abs(hamiltonian.values_at(sympy.Add.make_args(margin), states, times)[:, 1]).max()
        pole = (node.is_Pow and node.exp.is_Integer) or node.func in (sympy.tan, sympy.cot)
        name = str(node).replace("**", "^")
        if first < 0 and not pole:
            return f"starts outside the domain of {name}"
        if np.isfinite(final) and (abs(final) if pole else final) <= _CLOSE * max(abs(first), terms):
            if pole or (final >= 0 and node.is_Pow and node.exp.is_negative):
                return f"meets the singularity of {name}"
            return f"reaches the edge of the domain of {name}"
    if time == start_time and (start == last).all():
        return "starts where the Hamiltonian's derivatives overflow, or are not defined"
    if start.any() and (abs(last) <= _FAR * abs(start))[start != 0].all():
        return TOO_FAST
    return ESCAPES


def _margin(node: sympy.Expr, inner: sympy.Expr) -> sympy.Expr | None:
    """A formula that is zero where ``node`` ends or is infinite, and negative outside its domain."""
    if (node.is_Pow and inner == node.base) or node.func is sympy.log:
        return inner
    if node.func in (sympy.asin, sympy.acos, sympy.atanh):
        return 1 - inner**2
    return {sympy.acosh: inner - 1, sympy.tan: sympy.cos(inner), sympy.cot: sympy.sin(inner)}.get(node.func)
