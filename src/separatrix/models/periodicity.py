"""Decides whether a formula repeats in one of its variables.

Values one period apart can show that it does not. They cannot show that it does, since a pulse may be narrow
or late: 1 + tanh(t − 30) is zero, to rounding, for the first few periods. So ``repeats_for_ever`` asks for a
reason in the formula itself. A *wave* here is a sine, cosine or tangent whose phase grows evenly.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy

from separatrix.numerics.evaluate import evaluate

_PHASES = 12  # values of the variable itself, at each setting of the others
_SETTINGS = 256  # random values of the other variables, at which periods are compared
_DECADES = 45  # either side of 1: the other variables may be in any units
_MISMATCH = 1e-10  # of a term's size, which lets a period be typed to eleven digits
_NUDGE = 2.0**-44  # a relative change of those variables by some hundred roundings
_NOISY = 1e-6  # a setting at which that moves the value by more than this share tells nothing
#: The limit in place of _MISMATCH where a wave is judged alone: a weak one lets a period have fewer digits.
_TYPED = 1e-7
_SPAN = 1e3  # periods, over which the values of a formula with stand-ins are compared
_SLOW = 1e-2  # the least slip of a phase in one period that values over that span show
_HIGH_POWER = 8  # higher powers are lowered to this or the next, so that they do not underflow
_FAINT = 1e-4  # a smaller coefficient of a part with stand-ins is enlarged, so that the part still shows
_WAVES = sympy.sin, sympy.cos, sympy.tan
#: For each function that levels off or overflows, one of the same parity that does neither.
_STAND_INS = {
    **dict.fromkeys((sympy.tanh, sympy.erf, sympy.atan, sympy.sinh), sympy.asinh),
    sympy.cosh: lambda x: 1 + sympy.asinh(x) ** 2,
    sympy.exp: lambda x: sympy.asinh(1 + x),
}


def is_periodic(
    expression: sympy.Expr,
    variable: sympy.Symbol,
    period: float,
    parameters: Mapping[sympy.Symbol, float],
    modulo: float | None = None,
) -> bool:
    """Whether the value is the same one period later, or differs by a multiple of ``modulo``.

    Terms that repeat are set aside first, so that a large one cannot hide a small one that does not.
    """
    terms = [
        term
        for term in sympy.Add.make_args(expression)
        if not _made_of_whole_waves(term, variable, period, parameters)
        and not _values_repeat(term, variable, period, parameters, modulo)
    ]
    return not terms or _values_repeat(sympy.Add(*terms), variable, period, parameters, modulo)


def repeats_for_ever(
    expression: sympy.Expr, variable: sympy.Symbol, period: float, parameters: Mapping[sympy.Symbol, float]
) -> bool:
    """Whether a formula whose first periods are alike is built so that all are.

    The variable may stand only in waves. A part repeats if its waves fit in the period, or if all its own
    parts repeat. What is left, such as tanh(sin t)² with the period π, must repeat by an identity of the
    waves and the parity of the functions around them. Then it also does with other functions in their place,
    in which no pulse can hide, and values decide.

    >>> t = sympy.Symbol("t")
    >>> [repeats_for_ever(sympy.tanh(x) ** 2, t, math.pi, {}) for x in (sympy.sin(t), t - 30)]
    [True, False]
    """

    def repeats(node: sympy.Expr) -> bool:
        if _made_of_whole_waves(node, variable, period, {}, _TYPED):
            return True
        if not (others := [part for part in node.args if not repeats(part)]):
            return node != variable
        rest = node.func(*others) if node.is_Add or node.is_Mul else node
        if rest in others:
            return False
        slips = _slips(rest, variable, period, {})
        if slips is None or any(_TYPED < slip < _SLOW for slip in slips):
            return False
        return _values_repeat(_with_stand_ins(rest, variable), variable, period, {}, None, _TYPED, _SPAN)

    if _made_of_whole_waves(expression, variable, period, parameters):
        return True
    # With the numbers in, a ramp of strength 0 is gone, and a power is seen to be even.
    numbers = {name: sympy.S(int(x) if x in range(-64, 65) else x) for name, x in parameters.items()}
    return repeats(expression.xreplace(numbers))


def _with_stand_ins(node: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """The formula with ``_STAND_INS``, and with powers that neither underflow nor level off in a ratio."""
    if node.is_Atom or not node.has(variable):
        return node
    parts = [_with_stand_ins(part, variable) for part in node.args]
    if node.is_Mul and parts[0].is_Number and abs(parts[0]) < _FAINT and tuple(parts) != node.args:
        parts[0] = sympy.sign(parts[0]) / math.log(abs(parts[0]))  # it may offset a sharp peak, now gone
    if not node.is_Pow:
        return _STAND_INS.get(node.func, node.func)(*parts)
    base, power = parts
    if not power.is_number:
        return _STAND_INS[sympy.exp](power * sympy.log(base))
    if power % 1:  # becomes a gentle fractional power of the same sign
        return base ** (math.tanh(power) * 0.7)
    # A whole power keeps its parity. A negative one becomes positive, and 2 higher, to stay distinct.
    size = int(abs(power))
    size = min(size, _HIGH_POWER + size % 2)
    return base ** (size + 2 if power < 0 else size)


def _made_of_whole_waves(
    term: sympy.Expr,
    variable: sympy.Symbol,
    period: float,
    parameters: Mapping[sympy.Symbol, float],
    mismatch: float = _MISMATCH,
) -> bool:
    """Whether the variable stands only in waves that fit in the period, which is the quick and usual case."""
    slips = _slips(term, variable, period, parameters)
    return slips is not None and all(slip <= mismatch for slip in slips)


def _slips(
    term: sympy.Expr, variable: sympy.Symbol, period: float, parameters: Mapping[sympy.Symbol, float]
) -> list[float] | None:
    """The phase by which each wave misses whole turns in a period.

    It is None if the variable also stands outside waves, or a frequency is not a known number.
    """
    frequencies = _frequencies(term, variable)
    if frequencies is None or not all(value.free_symbols <= parameters.keys() for value in frequencies):
        return None
    phases = (float(evaluate(value, parameters)) * period for value in frequencies)
    return [abs(math.remainder(phase, 2 * math.pi)) if math.isfinite(phase) else math.inf for phase in phases]


@lru_cache(maxsize=1024)
def _frequencies(node: sympy.Expr, variable: sympy.Symbol) -> tuple[sympy.Expr, ...] | None:
    """The frequencies of the waves in ``node``, or None if the variable also stands outside them.

    A wave's phase may hold other waves, as in cos(t + sin t).
    """
    if node == variable:
        return None
    own, inner = [], [argument for argument in node.args if argument.has(variable)]
    if isinstance(node, _WAVES):
        inner = [wave for wave in node.args[0].atoms(*_WAVES) if wave.has(variable)]
        slope = node.args[0].xreplace({wave: sympy.Dummy() for wave in inner}).diff(variable)
        own = [2 * slope if isinstance(node, sympy.tan) else slope]
    parts = [_frequencies(argument, variable) for argument in inner]
    if None in parts or any(slope.has(variable) for slope in own):
        return None
    return (*own, *(value for part in parts for value in part or ()))


def _values_repeat(
    expression: sympy.Expr,
    variable: sympy.Symbol,
    period: float,
    parameters: Mapping[sympy.Symbol, float],
    modulo: float | None,
    mismatch: float = _MISMATCH,
    span: float = 1.0,
) -> bool:
    """Compare values one period apart at generic points: simplification would miss most identities."""
    others = sorted(expression.free_symbols - {variable, *parameters}, key=str)
    generator = np.random.default_rng(0)
    shape = (len(others), _SETTINGS if others else 1, 1)
    # In a third of the settings all are of order one, in a third of one size, and in the rest of any sizes.
    decades = generator.uniform(-_DECADES, _DECADES, shape)
    decades[:, ::3], decades[:, 1::3] = 0.0, decades[:1, 1::3]
    settings = generator.uniform(-0.5, 1.0, shape) * 10**decades
    start = generator.uniform(-0.5, 1.0, (shape[1], _PHASES)) * period * span

    def at(phases: np.ndarray, values: np.ndarray) -> np.ndarray:
        return evaluate(
            expression, {**parameters, **dict(zip(others, values, strict=True)), variable: phases}
        )

    before, after = at(start, settings), at(start + period, settings)
    nudged = at(start, settings * (1 + _NUDGE * generator.uniform(0.5, 1.0, shape)))
    with np.errstate(all="ignore"):
        change = after - before
        if modulo is not None:
            change -= modulo * np.round(change / modulo)
        defined = np.isfinite(change) & np.isfinite(nudged)
        size, noise, change = np.where(defined, np.abs([before, nudged - before, change]), 0).max(axis=2)
        return bool(np.all((change <= mismatch * size + noise + 1e-300) | (noise > _NOISY * size)))
