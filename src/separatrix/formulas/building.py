"""Turns a syntax tree into a SymPy expression in commuting, real variables.

SymPy works exactly, so a short formula such as 9^9^9 could keep it busy for ever. The tree is therefore built
from its leaves upwards, and every intermediate result is checked before the next step uses it.
"""

import math

import sympy

from separatrix.formulas.functions import FUNCTIONS
from separatrix.formulas.names import symbol
from separatrix.formulas.syntax import (
    Call,
    Divisor,
    Name,
    Negative,
    Node,
    Number,
    Power,
    Product,
    Sum,
    Unreadable,
)

MAX_POWER = 1024
_MAX_EXACT_BITS = 2200  # above any double written as a fraction
# SymPy's exact work on a number's n-th root grows with n, and 18^0.87654321 is a 10^8-th root.
_HIGHEST_EXACT_ROOT = 12
_ROOT_DIGITS = 30  # of a higher root, so that it still rounds to the right double
# To decide whether cosh(x) is real, SymPy expands x as a polynomial, in which exp(n y) has degree n.
_HIGHEST_EXPANDED_POWER = 64  # n in yⁿ
_HIGHEST_EXPANDED_RATE = 10**6  # n in exp(n y)
_HIGH_POWER = 12  # above it, ``numerics/evaluate.py`` takes a coefficient into the base
_FACTORS_AT_ONCE = 32  # each step of a product costs as much as all of it so far


def build(tree: Node) -> sympy.Expr:
    """The value of a tree. Raises ``Unreadable`` if part of it is not a finite real number."""
    try:
        return _build(tree)
    except (ArithmeticError, AttributeError, RecursionError, TypeError, ValueError) as error:
        # SymPy fails in several ways on numbers that it cannot place, as in acos(cos(1e300)).
        raise Unreadable("SymPy cannot work part of it out. Give its constants as plain numbers.") from error


def _build(node: Node) -> sympy.Expr:
    match node:
        case Number(value):
            return _checked(value)
        case Name(name):
            return symbol(name)
        case Negative(operand):
            return -_build(operand)
        case Sum((only,)) | Product((only,)):
            return _build(only)
        case Sum(terms):
            return _checked(sympy.Add(*map(_build, terms)))
        case Product(factors):
            return _product(factors)
        case Power(base, exponent):
            return _power(_build(base), _build(exponent))
        case Call(function, argument):
            return _call(function, _build(argument))
    raise AssertionError(f"{node} cannot stand alone.")


def to_float(constant: sympy.Expr) -> float:
    return float(constant.p / constant.q if constant.is_Rational else constant.evalf(25))


def _product(factors: tuple[Node, ...]) -> sympy.Expr:
    """Multiply and divide from left to right, or by halves if there are many factors."""
    if len(factors) > _FACTORS_AT_ONCE:
        half = len(factors) // 2
        return _checked(_product(factors[:half]) * _product(factors[half:]))
    value = sympy.S.One
    for factor in factors:
        if not isinstance(factor, Divisor):
            value = _checked(value * _build(factor))
        elif (divisor := _build(factor.operand)) != 0:
            value = _checked(value / divisor)
        else:
            raise Unreadable("it divides by zero.")
    return value


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent, in which a high root of a constant factor is taken numerically."""
    if exponent.is_number:
        _check_exponent(exponent)
    elif base.is_number and abs(exponent.as_coeff_Add()[0]) > _HIGHEST_EXPANDED_RATE:
        _check_exponent(exponent.as_coeff_Add()[0])  # SymPy splits 2^(q + n) into 2^q 2^n
    if (base.is_Pow or base.is_Mul) and not exponent.is_Integer:
        _check_decidable(base)
    if not _is_high_root(exponent):
        return _checked(base**exponent)
    constant, rest = base.as_independent(*base.free_symbols, as_Add=False) if base.free_symbols else (base, 1)
    size = constant.evalf(_ROOT_DIGITS)
    if size.is_zero:
        return _checked(sympy.S.Zero**exponent)
    return _checked(_root(abs(size), exponent) * (sympy.sign(size) * rest) ** exponent)


def _is_high_root(exponent: sympy.Expr) -> bool:
    return bool(exponent.is_Rational and exponent.q > _HIGHEST_EXACT_ROOT)


def _root(number: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """number^exponent to ``_ROOT_DIGITS`` digits, as a fraction."""
    value = number.evalf(_ROOT_DIGITS) ** exponent.evalf(_ROOT_DIGITS)
    _finite(value)
    return sympy.Rational(value)


def _call(function: str, argument: sympy.Expr) -> sympy.Expr:
    if function == "sqrt":
        return _power(argument, sympy.S.Half)
    _check_decidable(argument)
    if function == "exp":  # SymPy turns exp(n*log(x)) into x^n at once
        for term in sympy.Add.make_args(argument):
            if term.has(sympy.log):
                exponent, logarithm = term.as_coeff_Mul()
                _check_exponent(exponent)
                if _is_high_root(exponent) and isinstance(logarithm, sympy.log):
                    return _checked(_power(logarithm.args[0], exponent) * _call("exp", argument - term))
    return _checked(FUNCTIONS[function](argument))


def _check_decidable(value: sympy.Expr) -> None:
    """Refuse what SymPy would never finish taking a function of, such as cosh(exp(1e30/sqrt(q)))."""
    for hyperbolic in value.atoms(sympy.sinh, sympy.cosh, sympy.tanh):
        for part in hyperbolic.atoms(sympy.exp, sympy.Pow):
            is_whole_power = part.is_Pow and part.exp.is_Integer
            limit = _HIGHEST_EXPANDED_POWER if is_whole_power else _HIGHEST_EXPANDED_RATE
            degrees = [abs(term.as_coeff_Mul(rational=True)[0].p) for term in sympy.Add.make_args(part.exp)]
            degrees += [ratio.q for ratio in part.exp.atoms(sympy.Rational) if part.is_Pow]
            if max(degrees) > limit and not (part if part.is_Pow else part.exp).is_extended_real:
                raise Unreadable(
                    f"SymPy cannot work with the number inside {hyperbolic.func}(…). Make it a parameter."
                )


def _check_exponent(exponent: sympy.Expr) -> None:
    if abs(to_float(exponent)) > MAX_POWER:
        raise Unreadable(f"a power may be at most {MAX_POWER} in size.")


def _checked(value: sympy.Expr) -> sympy.Expr:
    """Keep each intermediate result real, finite and small, so that no later step can run away."""
    for power in value.atoms(sympy.Pow):
        if power.exp.is_Number:
            _check_exponent(power.exp)
        if _is_high_root(power.exp) and power.base.is_number:
            value = value.xreplace({power: _root(power.base, power.exp)})
    if value.has(sympy.I, sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise Unreadable("part of it is not a finite real number.")
    if value.has(sympy.Abs):
        raise Unreadable(
            "the root of a square is not smooth, and the tangent dynamics needs two derivatives."
        )
    # In (q/1e-10)^60 the coefficient alone is beyond a double. It rejoins its power when it is evaluated.
    scaling = {term.args[0] for term in value.atoms(sympy.Mul) if any(map(_is_high_power, term.args))}
    long_fractions: dict[sympy.Expr, sympy.Expr] = {
        ratio: ratio.evalf(_ROOT_DIGITS) if ratio in scaling else sympy.Rational(_finite(ratio))
        for ratio in value.atoms(sympy.Rational)
        if max(ratio.p.bit_length(), ratio.q.bit_length()) > _MAX_EXACT_BITS or abs(ratio.p) >> 1023
    }
    value = value.xreplace(long_fractions)
    if value.is_number:
        _finite(value)
    return value


def _is_high_power(factor: sympy.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Integer and abs(factor.exp) > _HIGH_POWER)


def _finite(constant: sympy.Expr) -> float:
    """The constant as a float. It is refused if it is complex, overflows or underflows."""
    try:
        value = to_float(constant)
    except OverflowError:
        value = math.inf
    except TypeError:
        raise Unreadable("part of it is not a real number.") from None
    if not math.isfinite(value) or (value == 0 and not constant.evalf().is_zero):
        raise Unreadable("part of it is beyond double precision.")
    return value
