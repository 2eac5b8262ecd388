"""Formulas as a graph of single operations in which equal parts are one node, and its derivatives.

Three standard steps of a compiler happen as the nodes are made. An operation that exists already is used
again (common subexpressions). Each node records how often its value changes, so that it can be computed
outside the loops in which it is constant. And a product within a sum becomes one fused multiply-add.

Tangent dynamics comes from forward-mode automatic differentiation: the change of a node is the sum, over its
arguments, of ∂node/∂argument times the change of that argument. ``graph_writer.py`` turns nodes into code.
"""

import enum
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import sympy

_LARGEST_JACOBIAN = 16  # variables; the work of forming one grows with their number times the formula


class Level(enum.IntEnum):
    """How often a value changes. It is computed no more often than that."""

    NUMBER = 0  # never: it is written into the code
    CALL = 1  # once in a call of the compiled function, as the model's parameters do
    STAGE = 2  # in each stage of an integration step, as the time does
    LANE = 3  # for each orbit, which has one lane of a vector register
    COLUMN = 4  # for each tangent vector of each orbit


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """One operation on other nodes. ``index`` counts nodes as they are made, and a number has ``number``.

    An "input" without arguments is given from outside. With one it is a new name for that argument.
    """

    operation: str
    arguments: tuple["Node", ...]
    level: Level
    index: int
    number: float | None = None


def in_order(outputs: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """The nodes that the outputs need, apart from those ``known``, each after its arguments."""
    found: dict[Node, None] = {}
    waiting = [(node, False) for node in outputs][::-1]
    while waiting:
        node, ready = waiting.pop()
        if ready:
            found[node] = None
        elif node not in found and node not in known:
            waiting += [(node, True), *((argument, False) for argument in reversed(node.arguments))]
    return list(found)


def handed_up(outputs: Sequence[Node], level: Level) -> list[Node]:
    """The nodes of ``level`` that must be kept: outputs, and arguments of nodes that change more often."""
    taken = [argument for node in in_order(outputs) if node.level > level for argument in node.arguments]
    return [node for node in dict.fromkeys([*taken, *outputs]) if node.level == level]


def _rank(node: Node) -> tuple[int, int]:
    """A key that sorts nodes by how often they change, and then by age."""
    return node.level, node.index


@cache
def _slope_of(name: str) -> tuple[sympy.Symbol, sympy.Expr]:
    """A symbol x, and the derivative at x of SymPy's function of this name."""
    argument = sympy.Symbol("argument", real=True)
    return argument, getattr(sympy, name)(argument).fdiff()


class Graph:
    """Makes nodes, and simplifies them as it does so.

    The order of all roundings is fixed then, so a value does not depend on what else is computed.
    """

    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}
        #: The base and the exponent of powers, whose products and roots may have no derivative at zero.
        self._powers: dict[Node, tuple[Node, float]] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def number(self, value: float) -> Node:
        return self._nodes.setdefault(value, Node("number", (), Level.NUMBER, len(self._nodes), value))

    def input(self, level: Level, *source: Node) -> Node:
        """A new node whose value is given from outside, or is that of ``source``."""
        node = Node("input", source, level, len(self._nodes))
        return self._nodes.setdefault(node, node)

    def apply(self, operation: str, *arguments: Node) -> Node:
        """The node for this operation, without simplification. It is made only if it does not exist yet."""
        level = max(Level.CALL, *(argument.level for argument in arguments))
        return self._nodes.setdefault(
            (operation, arguments), Node(operation, arguments, level, len(self._nodes))
        )

    def negative(self, node: Node) -> Node:
        if node.number is not None:
            return self.number(-node.number)
        return node.arguments[0] if node.operation == "negative" else self.apply("negative", node)

    def multiply(self, one: Node, other: Node) -> Node:
        """The product. Signs move outside, and factors that change seldom are multiplied first."""
        slow, fast = sorted((one, other), key=_rank)
        if slow.number is not None and fast.number is not None:
            return self.number(slow.number * fast.number)
        if slow.number == 0:
            return self.zero
        if slow.number in (1, -1):
            return fast if slow.number == 1 else self.negative(fast)
        for signed, rest in ((slow, fast), (fast, slow)):
            if signed.operation == "negative":
                return self.negative(self.multiply(signed.arguments[0], rest))
        if fast.operation == "multiply" and max(slow.level, fast.arguments[0].level) < fast.level:
            return self.multiply(self.multiply(slow, fast.arguments[0]), fast.arguments[1])
        return self.apply("multiply", slow, fast)

    def add(self, one: Node, other: Node) -> Node:
        """The sum, as a fused multiply-add if a term is a product that changes as often as the sum."""
        slow, fast = sorted((one, other), key=_rank)
        if slow.number is not None and fast.number is not None:
            return self.number(slow.number + fast.number)
        if slow is self.zero:
            return fast
        for term, rest in ((fast, slow), (slow, fast)):
            if term.level == fast.level and (product := self._product_in(term)):
                first, second = product.arguments
                signed = first if product is term else self.negative(first)
                return self.apply("times_plus", signed, second, rest)
        return self.apply("add", slow, fast)

    def total(self, terms: Iterable[Node]) -> Node:
        """The sum of many terms. Those that change seldom come first, and products last, to be fused."""
        ordered = sorted(terms, key=lambda term: (term.level, self._product_in(term) is not None))
        return reduce(self.add, ordered, self.zero)

    def product(self, factors: Sequence[Node]) -> Node:
        """The product of many factors. Those common to all orbits come last, so terms can share the rest."""
        ordered = sorted(factors, key=_rank)
        slow = reduce(self.multiply, (node for node in ordered if node.level < Level.LANE), self.one)
        fast = reduce(self.multiply, (node for node in ordered if node.level >= Level.LANE), self.one)
        return self.multiply(slow, fast)

    def power(self, base: Node, exponent: float) -> Node:
        """A constant power. Whole and half powers are built from products, roots and reciprocals."""
        if exponent in (0, 1):
            return base if exponent else self.one
        if 2 * exponent % 1:
            node = self.apply("power", base, self.number(exponent))
        elif exponent == 0.5:
            node = self.apply("sqrt", base)
        elif exponent in (-1, -0.5):
            node = self.apply("reciprocal", self.power(base, -exponent))
        elif exponent < 0:
            unit = -0.5 if exponent % 1 else -1
            node = self.power(self.power(base, unit), exponent / unit)
        else:  # split off a root, or one factor, or else square
            part = 0.5 if exponent % 1 else 1 if exponent % 2 else exponent / 2
            node = self.apply("multiply", self.power(base, part), self.power(base, exponent - part))
        self._powers[node] = base, exponent
        return node

    def convert(self, formula: sympy.Expr, known: dict[sympy.Expr, Node]) -> Node:
        """The node of a SymPy formula. ``known`` has that of each symbol, and gains those of the parts."""
        formula = sympy.S(formula)
        if formula not in known:
            known[formula] = self._node_for(formula, [self.convert(part, known) for part in formula.args])
        return known[formula]

    def linearise(
        self, outputs: Sequence[Node], inputs: Sequence[Node], tangents: Sequence[Node], uses: int
    ) -> list[Node]:
        """The Jacobian of the outputs by the inputs, times ``tangents``, to be used on ``uses`` vectors.

        Either each vector is carried through the whole formula, or the matrix is formed once for each orbit
        and then multiplied. The way with fewer operations is taken.
        """
        carried = self._differentiate(outputs, inputs, tangents)
        if len(inputs) > _LARGEST_JACOBIAN:
            return carried
        columns = [
            self._differentiate(
                outputs, inputs, [self.one if node is moved else self.zero for node in inputs]
            )
            for moved in inputs
        ]
        formed = [self.total(map(self.multiply, row, tangents)) for row in zip(*columns, strict=True)]
        known = {*in_order(outputs), *tangents}
        prices = {Level.LANE: 1, Level.COLUMN: uses}

        def cost(nodes: list[Node]) -> int:
            return sum(prices.get(n.level, 0) for n in in_order(nodes, known) if n.operation != "negative")

        return min(carried, formed, key=cost)

    def _node_for(self, formula: sympy.Expr, parts: Sequence[Node]) -> Node:
        """The node of a formula's outermost operation, whose arguments have the nodes ``parts``."""
        if formula.is_Atom:
            return self.number(formula.p / formula.q if formula.is_Rational else float(formula))
        if formula.is_Add:
            return self.total(parts)
        if formula.is_Mul:
            return self.product(parts)
        if (formula.is_Pow or formula.func.__name__ == "float_power") and parts[1].number is not None:
            return self.power(parts[0], parts[1].number)
        if formula.is_Pow:
            return self.apply("power", *parts)
        if formula.func is sympy.cot:
            return self.power(self.apply("tan", *parts), -1)
        return self.apply(formula.func.__name__, *parts)

    def _product_in(self, term: Node) -> Node | None:
        """The product that a sum may take apart. A half power stays whole, for its derivative's sake."""
        unsigned = term.arguments[0] if term.operation == "negative" else term
        half_power = unsigned in self._powers and self._powers[unsigned][1] % 1
        return unsigned if unsigned.operation == "multiply" and not half_power else None

    def _differentiate(
        self, outputs: Sequence[Node], inputs: Sequence[Node], tangents: Sequence[Node]
    ) -> list[Node]:
        """The change of each output when the inputs change by ``tangents``, by the chain rule."""
        changes = dict(zip(inputs, tangents, strict=True))
        for node in in_order(outputs, changes):
            sources = (self._powers[node][0],) if node in self._powers else node.arguments
            changes[node] = self.total(
                self.multiply(self._slope(node, place), changes[source])
                for place, source in enumerate(sources)
                if changes[source] is not self.zero
            )
        return [changes[node] for node in outputs]

    def _slope(self, node: Node, place: int) -> Node:
        """The partial derivative of ``node`` by its argument at ``place``."""
        if node in self._powers:
            base, exponent = self._powers[node]
            return self.multiply(self.number(exponent), self.power(base, exponent - 1))
        match node.operation, place:
            case ("add", _) | ("times_plus", 2):
                return self.one
            case "negative", _:
                return self.number(-1.0)
            case "multiply" | "times_plus", _:
                return node.arguments[1 - place]
            case "power", 0:
                base, power = node.arguments
                return self.multiply(power, self.apply("power", base, self.add(power, self.number(-1.0))))
            case "power", 1:
                return self.multiply(node, self.apply("log", node.arguments[0]))
        argument, slope = _slope_of(node.operation)
        return self.convert(slope, {argument: node.arguments[0]})
