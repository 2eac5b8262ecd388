"""Turns a syntax tree into a SymPy expression in commuting, real variables."""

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
    Pi,
    Power,
    Product,
    Sum,
    Unreadable,
)

MAX_POWER = 1024
_MAX_EXACT_BITS = 2200  # above any double written as a fraction


def build(node: Node) -> sympy.Expr:
    match node:
        case Number(value):
            return _checked(sympy.Rational(*value.as_integer_ratio()))
        case Name(name):
            return symbol(name)
        case Pi():
            return sympy.pi
        case Negative(operand):
            return -build(operand)
        case Sum((only,)) | Product((only,)):
            return build(only)
        case Sum(terms):
            return _checked(sympy.Add(*map(build, terms)))
        case Product(factors):
            return _product(factors)
        case Power(base, exponent):
            return _power(build(base), build(exponent))
        case Call(function, argument):
            return _call(function, build(argument))
    raise TypeError(f"{node} cannot stand alone.")


def to_float(constant: sympy.Expr) -> float:
    return float(constant.p / constant.q if constant.is_Rational else constant.evalf(25))


def _product(factors: tuple[Node, ...]) -> sympy.Expr:
    value = build(factors[0])
    for factor in factors[1:]:
        if not isinstance(factor, Divisor):
            value = _checked(value * build(factor))
        elif (divisor := build(factor.operand)) != 0:
            value = _checked(value / divisor)
        else:
            raise Unreadable("it divides by zero.")
    return value


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent.is_number:
        _check_exponent(exponent)
    return _checked(base**exponent)


def _call(function: str, argument: sympy.Expr) -> sympy.Expr:
    if function == "exp":  # SymPy turns exp(n*log(x)) into x^n at once
        for term in sympy.Add.make_args(argument):
            if term.has(sympy.log):
                _check_exponent(term.as_coeff_Mul()[0])
    return _checked(FUNCTIONS[function](argument))


def _check_exponent(exponent: sympy.Expr) -> None:
    if abs(to_float(exponent)) > MAX_POWER:
        raise Unreadable(f"a power may be at most {MAX_POWER} in size.")


def _checked(value: sympy.Expr) -> sympy.Expr:
    """Keep each intermediate result real, finite and small, so that no later step can run away."""
    for power in value.atoms(sympy.Pow):
        if power.exp.is_Number:
            _check_exponent(power.exp)
    if value.has(sympy.I, sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise Unreadable("part of it is not a finite real number.")
    if value.has(sympy.Abs):
        raise Unreadable(
            "the root of a square is not smooth, and the tangent dynamics needs two derivatives."
        )
    long_fractions: dict[sympy.Expr, sympy.Expr] = {
        ratio: sympy.Rational(_finite(ratio))
        for ratio in value.atoms(sympy.Rational)
        if max(ratio.p.bit_length(), ratio.q.bit_length()) > _MAX_EXACT_BITS or abs(ratio.p) >> 1023
    }
    value = value.xreplace(long_fractions)
    if value.is_number:
        _finite(value)
    return value


def _finite(constant: sympy.Expr) -> float:
    try:
        value = to_float(constant)
    except OverflowError:
        value = math.inf
    except TypeError:
        raise Unreadable("part of it is not a real number.") from None
    if not math.isfinite(value) or (value == 0 and constant.is_zero is False):
        raise Unreadable("part of it is beyond double precision.")
    return value
