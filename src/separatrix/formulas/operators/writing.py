"""An operator formula as it was understood, with its products in their written order."""

import sympy

from separatrix.formulas.names import latex_name
from separatrix.formulas.syntax import (
    Adjoint,
    Call,
    Conjugate,
    Divisor,
    Name,
    Negative,
    Node,
    Number,
    Power,
    Product,
    Sum,
)
from separatrix.formulas.writing import shown

_MARKS = {"†": r"^\dagger", "+": "_+", "-": "_-"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly each binds


def shown_operator(tree: Node, *, latex: bool) -> str:
    return _Writer(latex).within(tree, _SUM)


class _Writer:
    def __init__(self, latex: bool) -> None:
        self.latex = latex

    def within(self, node: Node, binding: int) -> str:
        """Bracketed, if it binds less tightly than that."""
        text, own = self.written(node)
        return text if own >= binding else self.bracketed(text)

    def bracketed(self, text: str) -> str:
        return rf"\left({text}\right)" if self.latex else f"({text})"

    def written(self, node: Node) -> tuple[str, int]:
        match node:
            case Sum((only,)) | Product((only,)):
                return self.written(only)
            case Sum((first, *rest)):
                texts = (self.within(term, _PRODUCT) for term in rest)
                signed = (f"- {text[1:]}" if text.startswith("-") else f"+ {text}" for text in texts)
                return " ".join([self.within(first, _PRODUCT), *signed]), _SUM
            case Conjugate(negative):
                return "-" * negative + (r"\mathrm{h.c.}" if self.latex else "h.c."), _PRODUCT
            case Negative(operand):
                return f"-{self.within(operand, _POWER)}", _PRODUCT
            case Product(factors):
                return self.product(factors), _PRODUCT
            case Power(base, exponent) if self.latex:
                return f"{{{self.within(base, _ATOM)}}}^{{{self.within(exponent, _SUM)}}}", _POWER
            case Power(base, exponent):
                return f"{self.within(base, _ATOM)}^{self.within(exponent, _ATOM)}", _POWER
            case Adjoint(operand):
                return self.bracketed(self.within(operand, _SUM)) + (
                    _MARKS["†"] if self.latex else "†"
                ), _POWER
            case Call("sqrt", argument) if self.latex:
                return rf"\sqrt{{{self.within(argument, _SUM)}}}", _ATOM
            case Call(function, argument):
                name = rf"\operatorname{{{function}}}" if self.latex else function
                return name + self.bracketed(self.within(argument, _SUM)), _ATOM
            case Name(name):
                return self.name(name), _ATOM
            case Number(value):
                text = shown(sympy.Rational(value.numerator, value.denominator), latex=self.latex)
                return text, _PRODUCT if "/" in text or " " in text else _ATOM
        return shown(sympy.pi, latex=self.latex), _ATOM

    def name(self, name: str) -> str:
        stem, mark = (name[:-1], _MARKS[name[-1]]) if name[-1] in _MARKS else (name, "")
        if not self.latex:
            return name if name[-1] == "†" else stem + mark
        return f"{{{latex_name(stem)}}}{mark}" if mark else latex_name(name)

    def product(self, factors: tuple[Node, ...]) -> str:
        text, divided = (
            self.within(factors[0], _PRODUCT if isinstance(factors[0], Negative) else _POWER),
            False,
        )
        for factor in factors[1:]:
            if isinstance(factor, Divisor):
                text, divided = f"{text}/{self.within(factor.operand, _POWER)}", True
                continue
            following = self.within(factor, _POWER)
            times = r" \cdot " if self.latex else "*"
            text += (times if divided or following[0].isdigit() else " ") + following
            divided = False
        return text
