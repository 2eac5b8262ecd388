"""Writes expressions out: as text that reads back, and as a reader would like to see them."""

import math
from collections.abc import Sequence

import sympy
from sympy.printing.latex import LatexPrinter

from separatrix.formulas.from_sympy import leaf_name
from separatrix.formulas.names import latex_name

_LONGEST_FRACTION = 10**6  # a longer numerator or denominator reads better as a decimal


class _TextPrinter(sympy.StrPrinter):
    """Prints text that reads back as the same formula, with every digit of a float."""

    def _print(self, expr: object, **settings: object) -> str:
        name = leaf_name(expr) if isinstance(expr, sympy.Basic) else None
        return name or str(super()._print(expr, **settings))

    def _print_Float(self, expr: sympy.Float) -> str:
        return repr(float(expr)) if _is_double(expr) else str(expr.evalf(12))

    def _print_Exp1(self, expr: sympy.Expr) -> str:
        return "exp(1)"

    _print_NumberSymbol = _print_GoldenRatio = _print_EulerGamma = _print_Catalan = _print_Float


class _Typeset(sympy.Symbol):
    """A factor whose name is its LaTeX."""


class _LatexPrinter(LatexPrinter):
    """Prints LaTeX that reads back as the same formula."""

    def _print_Mul(self, expr: sympy.Expr) -> str:
        # To place a factor with a negative, variable exponent SymPy simplifies it, which may never end.
        def shielded(factor: sympy.Expr) -> sympy.Expr:
            exponent = factor.as_base_exp()[1]
            return _Typeset(self._print(factor)) if exponent.free_symbols and exponent.is_negative else factor

        factors = tuple(map(shielded, expr.args))
        return str(super()._print_Mul(expr if factors == expr.args else sympy.Mul(*factors)))

    def _print__Typeset(self, expr: sympy.Symbol) -> str:
        return str(expr.name)

    def _print_Symbol(self, expr: sympy.Symbol, style: str = "plain") -> str:
        return latex_name(expr.name)

    def _print_Float(self, expr: sympy.Float) -> str:
        return latex_number(float(expr)) if _is_double(expr) else str(super()._print_Float(expr.evalf(12)))

    # Not as a power of e, which may be a parameter.
    def _print_Exp1(self, expr: sympy.Expr, exp: str | None = None) -> str:
        return r"\exp\left(1\right)"

    def _print_ExpBase(self, expr: sympy.Expr, exp: str | None = None) -> str:
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"\exp{power}\left({self._print(expr.args[0])}\right)"


def sympy_as_text(expression: sympy.Expr) -> str:
    """The text by which a model or a result records SymPy input."""
    return str(_TextPrinter().doprint(expression))


def plain_number(value: float) -> str:
    return f"{value:.12g}"


def latex_number(value: float) -> str:
    digits, _, decade = plain_number(value).partition("e")
    return rf"{digits} \cdot 10^{{{int(decade)}}}" if decade else digits


def shown(expression: sympy.Expr, leading: Sequence[sympy.Symbol] = (), *, latex: bool) -> str:
    """The expression for display. Terms that hold one of ``leading``, such as the momenta, come first."""
    printer = _LatexPrinter({"ln_notation": True, "inv_trig_style": "full"}) if latex else _TextPrinter()
    ratios = filter(_is_decimal, expression.atoms(sympy.Rational))
    decimals = {ratio: sympy.Float(ratio, 17) for ratio in ratios}
    terms = sorted(expression.as_ordered_terms(), key=lambda term: not term.has(*leading))
    return written_sum([str(printer.doprint(term.xreplace(decimals))).replace("**", "^") for term in terms])


def written_sum(texts: list[str]) -> str:
    """Join the texts of terms into a sum, with "a - b" in place of "a + -b"."""
    signed = [f"- {text[1:].lstrip()}" if text.startswith("-") else f"+ {text}" for text in texts[1:]]
    return " ".join([texts[0], *signed])


def _is_double(number: sympy.Float) -> bool:
    """Whether a number is within the range of a double, as the coefficient of (q/1e-10)^60 is not."""
    return bool(number.is_zero or 0 < abs(float(number)) < math.inf)


def _is_decimal(ratio: sympy.Rational) -> bool:
    """Whether a number was probably typed as 0.11, and not as 11/100."""
    if max(abs(ratio.p), ratio.q) > _LONGEST_FRACTION:
        return True
    is_short_decimal = sympy.Rational(repr(ratio.p / ratio.q)) == ratio
    return bool(is_short_decimal and (ratio.q % 10 == 0 or ratio.q % 25 == 0))
