"""Formulas as a graph of single operations in which equal parts are one node, and its derivatives."""

import enum
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import sympy

_LARGEST_JACOBIAN = 16  # variables; the work of forming one grows with their number times the formula


class Level(enum.IntEnum):
    """How often a value changes. It is computed no more often than that."""

    NUMBER = 0
    CALL = 1
    STAGE = 2
    LANE = 3
    COLUMN = 4


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """An "input" without arguments is given from outside. With one it is a new name for that argument."""

    operation: str
    arguments: tuple["Node", ...]
    level: Level
    index: int
    number: float | None = None


def in_order(outputs: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """All that the outputs need beyond what is ``known``, each after its arguments."""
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
    """The values of ``level`` that the outputs are, or that the higher levels take."""
    taken = [argument for node in in_order(outputs) if node.level > level for argument in node.arguments]
    return [node for node in dict.fromkeys([*taken, *outputs]) if node.level == level]


def _rank(node: Node) -> tuple[int, int]:
    return node.level, node.index


@cache
def _slope_of(name: str) -> tuple[sympy.Symbol, sympy.Expr]:
    argument = sympy.Symbol("argument", real=True)
    return argument, getattr(sympy, name)(argument).fdiff()


class Graph:
    """Every rounding is fixed as a node is made, so a value does not depend on what else is computed."""

    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}
        #: The base and the exponent of powers, whose products and roots may have no derivative at zero.
        self._powers: dict[Node, tuple[Node, float]] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def number(self, value: float) -> Node:
        return self._nodes.setdefault(value, Node("number", (), Level.NUMBER, len(self._nodes), value))

    def input(self, level: Level, *source: Node) -> Node:
        node = Node("input", source, level, len(self._nodes))
        return self._nodes.setdefault(node, node)

    def apply(self, operation: str, *arguments: Node) -> Node:
        level = max(Level.CALL, *(argument.level for argument in arguments))
        return self._nodes.setdefault(
            (operation, arguments), Node(operation, arguments, level, len(self._nodes))
        )

    def negative(self, node: Node) -> Node:
        if node.number is not None:
            return self.number(-node.number)
        return node.arguments[0] if node.operation == "negative" else self.apply("negative", node)

    def multiply(self, one: Node, other: Node) -> Node:
        slow, fast = sorted((one, other), key=_rank)
        if slow.number is not None and fast.number is not None:
            return self.number(slow.number * fast.number)
        if slow.number in (0, 1, -1):
            return self.zero if slow.number == 0 else fast if slow.number == 1 else self.negative(fast)
        for signed, rest in ((slow, fast), (fast, slow)):
            if signed.operation == "negative":
                return self.negative(self.multiply(signed.arguments[0], rest))
        if fast.operation == "multiply" and max(slow.level, fast.arguments[0].level) < fast.level:
            return self.multiply(self.multiply(slow, fast.arguments[0]), fast.arguments[1])
        return self.apply("multiply", slow, fast)

    def add(self, one: Node, other: Node) -> Node:
        slow, fast = sorted((one, other), key=_rank)
        if slow.number is not None and fast.number is not None:
            return self.number(slow.number + fast.number)
        if slow is self.zero:
            return fast
        for term, rest in ((fast, slow), (slow, fast)):
            if term.level == fast.level and (product := self._product_in(term)):
                first, second = product.arguments
                return self.apply(
                    "times_plus", first if product is term else self.negative(first), second, rest
                )
        return self.apply("add", slow, fast)

    def total(self, terms: Iterable[Node]) -> Node:
        ordered = sorted(terms, key=lambda term: (term.level, self._product_in(term) is not None))
        return reduce(self.add, ordered, self.zero)

    def product(self, factors: Sequence[Node]) -> Node:
        """What is the same in all lanes comes last, so that the rest can be shared between terms."""
        ordered = sorted(factors, key=_rank)
        slow, fast = ([node for node in ordered if (node.level >= Level.LANE) == side] for side in (0, 1))
        return self.multiply(reduce(self.multiply, slow, self.one), reduce(self.multiply, fast, self.one))

    def power(self, base: Node, exponent: float) -> Node:
        """Whole and half powers are products and roots."""
        if exponent in (0, 1):
            return base if exponent else self.one
        if 2 * exponent % 1:
            node = self.apply("power", base, self.number(exponent))
        elif exponent == 0.5:
            node = self.apply("sqrt", base)
        elif exponent == -1:
            node = self.apply("reciprocal", base)
        elif exponent == -0.5:
            node = self.apply("reciprocal", self.power(base, 0.5))
        elif exponent < 0 and exponent % 1:
            node = self.power(self.power(base, -0.5), -2 * exponent)
        elif exponent < 0:
            node = self.power(self.power(base, -1), -exponent)
        else:
            part = 0.5 if exponent % 1 else 1 if exponent % 2 else exponent / 2
            node = self.apply("multiply", self.power(base, part), self.power(base, exponent - part))
        self._powers[node] = base, exponent
        return node

    def convert(self, formula: sympy.Expr, known: dict[sympy.Expr, Node]) -> Node:
        """``known`` gives the node of each symbol, and gathers those of the formula's parts."""
        formula = sympy.S(formula)
        if formula not in known:
            known[formula] = self._converted(formula, lambda part: self.convert(part, known))
        return known[formula]

    def linearise(
        self, outputs: Sequence[Node], inputs: Sequence[Node], tangents: Sequence[Node], uses: int
    ) -> list[Node]:
        """The Jacobian of the outputs times ``tangents``, in the form that is cheapest to use so often."""
        swept = self._sweep(outputs, inputs, tangents)
        if len(inputs) > _LARGEST_JACOBIAN:
            return swept
        columns = [
            self._sweep(outputs, inputs, [self.one if node is moved else self.zero for node in inputs])
            for moved in inputs
        ]
        formed = [self.total(map(self.multiply, row, tangents)) for row in zip(*columns, strict=True)]
        known = {*in_order(outputs), *tangents}
        prices = {Level.LANE: 1, Level.COLUMN: uses}

        def cost(nodes: list[Node]) -> int:
            return sum(prices.get(n.level, 0) for n in in_order(nodes, known) if n.operation != "negative")

        return min(swept, formed, key=cost)

    def _converted(self, formula: sympy.Expr, convert: Callable[[sympy.Expr], Node]) -> Node:
        if formula.is_Atom:
            return self.number(formula.p / formula.q if formula.is_Rational else float(formula))
        parts = [convert(part) for part in formula.args]
        if formula.is_Add:
            return self.total(parts)
        if formula.is_Mul:
            return self.product(parts)
        if formula.is_Pow:
            base, exponent = parts
            return (
                self.apply("power", *parts) if exponent.number is None else self.power(base, exponent.number)
            )
        if formula.func is sympy.cot:
            return self.power(self.apply("tan", *parts), -1)
        return self.apply(formula.func.__name__, *parts)

    def _product_in(self, term: Node) -> Node | None:
        """The product that a sum may take apart. A half power stays whole, for its derivative's sake."""
        unsigned = term.arguments[0] if term.operation == "negative" else term
        half_power = unsigned in self._powers and self._powers[unsigned][1] % 1
        return unsigned if unsigned.operation == "multiply" and not half_power else None

    def _sweep(self, outputs: Sequence[Node], inputs: Sequence[Node], seeds: Sequence[Node]) -> list[Node]:
        """Forward-mode differentiation."""
        changes = dict(zip(inputs, seeds, strict=True))
        for node in in_order(outputs, changes):
            sources = (self._powers[node][0],) if node in self._powers else node.arguments
            changes[node] = self.total(
                self.multiply(self._slope(node, place), changes[source])
                for place, source in enumerate(sources)
                if changes[source] is not self.zero
            )
        return [changes[node] for node in outputs]

    def _slope(self, node: Node, place: int) -> Node:
        """The derivative by the argument at ``place``."""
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
