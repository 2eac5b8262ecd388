"""Warns where the order in which q and p were written is another operator than Weyl's order.

The Weyl symbol of a product of operators is the Moyal product of their symbols,
f ⋆ g = f exp(iħ/2 Σ (←∂q →∂p − ←∂p →∂q)) g. It is kept as a series in iħ/2, whose even orders are the
Hermitian part.
"""

import unicodedata
from functools import lru_cache, reduce
from itertools import product

import sympy

from separatrix.formulas.building import build
from separatrix.formulas.names import Vocabulary, symbol
from separatrix.formulas.reading import read_text, warn_of_reading
from separatrix.formulas.syntax import ONE, Name, Negative, Node, Power, Product, Sum, parts
from separatrix.formulas.tokens import HAT
from separatrix.formulas.writing import shown

_HIGHEST_ORDER = 4  # in ħ, which is exact for up to five momenta in a term
_MOST_WORK = 5_000  # operations in all that is differentiated: about a second

#: The coefficients of (iħ/2)⁰, (iħ/2)¹, and so on.
Series = list[sympy.Expr]


def warn_of_order(source: object, argument: str, vocabulary: Vocabulary) -> None:
    """Warn if a formula, which has been read already, seems to mean another order than Weyl's.

    The vocabulary's coordinates are all positions and then all momenta.
    """
    if isinstance(source, str) and (advice := _advice(source, vocabulary)):
        warning = "products of q and p are read in Weyl's order, not in the written one."
        warn_of_reading(source, argument, f"{warning} {advice}")


@lru_cache(maxsize=256)
def _advice(text: str, vocabulary: Vocabulary) -> str:
    """What to type for Weyl's order and for the written one, or nothing if there is no cause to warn.

    An order is taken as meant if there are hats, or if it is Hermitian, as p f p is and f p^2 is not.
    """
    tree, weyl, _ = read_text(text, vocabulary)
    has_hats = bool(HAT.search(unicodedata.normalize("NFD", text.rpartition("=")[2])))
    moyal, terms = _Moyal(vocabulary.coordinates, has_hats), tree.terms
    if not (has_hats or moyal.has_both_orders(tree)):
        return ""
    try:
        if not has_hats and _unless_zero(moyal.series(tree, 1)[1]) != 0:
            terms = tuple(term for term in terms if _unless_zero(moyal.series(term, 1)[1]) == 0)
        second, fourth = map(_unless_zero, moyal.series(Sum(terms), _HIGHEST_ORDER)[2::2])
    except OverflowError:
        return "For the written one, use an OperatorModel or a MatrixModel." if has_hats else ""
    if second == fourth == 0:
        return ""
    hbar = symbol("hbar")
    written = weyl - hbar**2 * second / 4 + hbar**4 * fourth / 16
    cut = "" if fourth == 0 else " Any terms beyond ħ⁴ are left out."
    return (
        f"For Weyl's, type '{shown(weyl, latex=False)}'. For the written one, or its Hermitian part, type "
        f"'{shown(written, latex=False)}' and give the parameter hbar the ħ of your state or call.{cut}"
    )


def _unless_zero(value: sympy.Expr) -> sympy.Expr:
    """The value, or 0 if at a generic point it is only rounding. To multiply it out could take for ever."""
    variables = sorted(value.free_symbols, key=str)

    def size(digits: int) -> sympy.Expr:
        point = {x: sympy.N(k + 2, digits) ** -0.37 for k, x in enumerate(variables)}  # no simple relations
        return abs(value.xreplace(point).evalf(digits))

    coarse, fine = size(30), size(60)  # rounding shrinks with more digits, and a true value does not
    return value if coarse != 0 and fine > coarse / 2 else sympy.S.Zero


def _symbols(node: Node) -> set[sympy.Symbol]:
    return {symbol(part.name) for part in parts(node) if isinstance(part, Name)}


class _Moyal:
    """Multiplies the factors of a syntax tree by the Moyal product, in their written order.

    With ``powers``, (p^2 + q^2)^2 is an operator's square. Any other function is its own Weyl symbol.
    """

    def __init__(self, coordinates: tuple[str, ...], powers: bool) -> None:
        variables, half = list(map(symbol, coordinates)), len(coordinates) // 2
        self.pairs = list(zip(variables[:half], variables[half:], strict=True))
        #: The variables of the right factor, while it is differentiated apart from the left one.
        self.right = {variable: sympy.Dummy(real=True) for variable in variables}
        self.powers, self.work = powers, 0

    def has_both_orders(self, tree: Node) -> bool:
        """Whether a q stands before its p in some product, and after it too, as a Hermitian order needs."""
        orders: set[tuple[sympy.Symbol, sympy.Symbol]] = set()
        for node in parts(tree):
            before: set[sympy.Symbol] = set()
            for held in map(_symbols, node.factors if isinstance(node, Product) else ()):
                orders.update(product(before, held))
                before |= held
        return any({(q, p), (p, q)} <= orders for q, p in self.pairs)

    def series(self, node: Node, order: int) -> Series:
        """The Weyl symbol of the node in its written order. Raises OverflowError if that is too much work."""
        held = _symbols(node)
        factors: list[Series] = []
        match node if any(q in held and p in held for q, p in self.pairs) else None:
            case Sum(terms):
                each = [self.series(term, order) for term in terms]
                return [sympy.Add(*same_order) for same_order in zip(*each, strict=True)]
            case Negative(operand):
                return [-part for part in self.series(operand, order)]
            case Product(nodes):
                factors = [self.series(factor, order) for factor in nodes]
            case Power(base, exponent) if self.powers and (count := build(exponent)).is_Integer:
                factors = [self.series(base, order)] * int(count)
        return reduce(self.times, factors or [[build(Product((node, ONE))), *[sympy.S.Zero] * order]])

    def times(self, left: Series, right: Series) -> Series:
        """The Moyal product of two series. Its order k holds the Poisson bracket taken k times, over k!."""
        total, back = [sympy.S.Zero] * len(left), {dummy: variable for variable, dummy in self.right.items()}
        for (i, f), (j, g) in product(enumerate(left), enumerate(right)):
            term = f * g.xreplace(self.right)
            for k in range(len(total) - i - j):
                term = self.poisson(term) / k if k else term
                total[i + j + k] += term.xreplace(back)
        return total

    def poisson(self, term: sympy.Expr) -> sympy.Expr:
        """The Poisson bracket of the left factor with the right one."""
        held, total = term.free_symbols, sympy.S.Zero
        for q, p in self.pairs:
            for sign, variables in ((1, (q, self.right[p])), (-1, (p, self.right[q]))):
                if held.issuperset(variables):
                    total += sign * reduce(self.derivative, variables, term)
        return total

    def derivative(self, term: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        """Differentiate, and raise OverflowError once the work so far passes ``_MOST_WORK``."""
        self.work += sympy.count_ops(term)
        if self.work > _MOST_WORK:
            raise OverflowError
        return term.diff(variable)
