"""An operator formula as it was understood, with its products in their written order."""

from itertools import pairwise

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
from separatrix.formulas.writing import shown, written_sum

_MARKS = {"†": r"^\dagger", "+": "_+", "-": "_-"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly each binds


def shown_operator(tree: Node, *, latex: bool) -> str:
    return _Writer(latex).within(tree, _SUM)


class _Writer:
    """Writes a syntax tree as text or LaTeX, with only the brackets that it needs."""

    def __init__(self, latex: bool) -> None:
        self.latex = latex

    def within(self, node: Node, binding: int) -> str:
        """The text of a node, in brackets if it binds less tightly than ``binding``."""
        text, own = self.written(node)
        return text if own >= binding else self.bracketed(text)

    def bracketed(self, text: str) -> str:
        return rf"\left({text}\right)" if self.latex else f"({text})"

    def written(self, node: Node) -> tuple[str, int]:
        """The text of a node, and how tightly its outermost operation binds."""
        match node:
            case Sum((only,)) | Product((only,)):
                return self.written(only)
            case Sum(terms):
                return written_sum([self.within(term, _PRODUCT) for term in terms]), _SUM
            case Conjugate(negative):
                text = r"\mathrm{h.c.}" if self.latex else "h.c."
                return f"-{text}" if negative else text, _PRODUCT
            case Negative(operand):
                return f"-{self.within(operand, _POWER)}", _PRODUCT
            case Product(factors):
                return self.product(factors), _PRODUCT
            case Power(base, exponent) if self.latex:
                return f"{{{self.within(base, _ATOM)}}}^{{{self.within(exponent, _SUM)}}}", _POWER
            case Power(base, exponent):
                return f"{self.within(base, _ATOM)}^{self.within(exponent, _ATOM)}", _POWER
            case Adjoint(operand):
                dagger = _MARKS["†"] if self.latex else "†"
                return self.bracketed(self.within(operand, _SUM)) + dagger, _POWER
            case Call("sqrt", argument) if self.latex:
                return rf"\sqrt{{{self.within(argument, _SUM)}}}", _ATOM
            case Call(function, argument):
                name = rf"\operatorname{{{function}}}" if self.latex else function
                return name + self.bracketed(self.within(argument, _SUM)), _ATOM
            case Name(name):
                return self.name(name), _ATOM
            case Number(value):
                text = shown(value, latex=self.latex)
                return text, _PRODUCT if "/" in text or " " in text else _ATOM
        raise AssertionError(f"{node} cannot stand alone.")

    def name(self, name: str) -> str:
        stem, mark = (name[:-1], _MARKS[name[-1]]) if name[-1] in _MARKS else (name, "")
        if not self.latex:
            return name if name[-1] == "†" else stem + mark
        return f"{{{latex_name(stem)}}}{mark}" if mark else latex_name(name)

    def product(self, factors: tuple[Node, ...]) -> str:
        """Factors side by side, with a sign between them only after a divisor or before a number."""
        text = self.within(factors[0], _PRODUCT if isinstance(factors[0], Negative) else _POWER)
        times = r" \cdot " if self.latex else "*"
        for before, factor in pairwise(factors):
            if isinstance(factor, Divisor):
                text += f"/{self.within(factor.operand, _POWER)}"
            else:
                following = self.within(factor, _POWER)
                text += (times if isinstance(before, Divisor) or following[0].isdigit() else " ") + following
        return text
