"""Turns the nodes of a graph into code, each at the place where its value changes.

The caller writes the loops over stages, orbits and tangent vectors. Before each loop it calls ``prepare``
with the ``Level`` that is constant inside, so that no value is computed more often than it changes.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from separatrix.runtime import vector_math
from separatrix.runtime.graph import Level, Node, in_order
from separatrix.runtime.jit import vector_width
from separatrix.runtime.lanes import Function, Rows, Value

_OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "negative": operator.neg,
    "times_plus": Value.times_plus,
    "reciprocal": lambda x: 1 / x,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "exp": vector_math.exp,
    "log": vector_math.log,
    "tanh": vector_math.tanh,
    "power": vector_math.power,
    "input": lambda x: x,
    **{
        name: partial(Value.through_library, name=name)
        for name in ("tan", "asin", "acos", "atan", "asinh", "acosh", "atanh", "erf")
    },
}
#: Functions that come in pairs for the price of one, and the place of each in its pair.
_PAIRS = {
    "sin": (vector_math.sine_and_cosine, 0),
    "cos": (vector_math.sine_and_cosine, 1),
    "sinh": (vector_math.sinh_and_cosh, 0),
    "cosh": (vector_math.sinh_and_cosh, 1),
}
_SHORT_FORMULA = 300  # nodes; a longer formula has enough independent operations to keep a core busy


def width_for(outputs: Sequence[Node]) -> int:
    """The number of orbits for which to compute these nodes at once.

    A short formula takes two registers' lanes, or each operation would wait for the one before.
    """
    return vector_width() * (2 if len(in_order(outputs)) <= _SHORT_FORMULA else 1)


class Writer:
    """Writes the code for nodes at one place in a function, and remembers the values that exist there."""

    def __init__(self, function: Function, width: int = 1) -> None:
        self.function, self.width = function, width
        self._values: dict[Node, Value | Callable[[], Value]] = {}
        self._in_lanes: dict[Node, Value] = {}
        self._pairs: dict[object, tuple[Value, Value]] = {}

    def inner(self, width: int | None = None) -> "Writer":
        """A writer for a loop or branch. It knows this one's values, but its own are not seen outside."""
        writer = Writer(self.function, width or self.width)
        writer._values = dict(self._values)
        return writer

    def give(self, values: Mapping[Node, Value]) -> None:
        """Supply the values of input nodes."""
        self._values |= values

    def read_from(self, rows: Rows, nodes: Iterable[Node]) -> None:
        """Supply ``nodes`` from successive rows. Each is loaded when first needed, which spares registers."""
        self._values |= {node: partial(rows.__getitem__, row) for row, node in enumerate(nodes)}

    def prepare(self, outputs: Iterable[Node], level: Level) -> None:
        """Compute all that the outputs need, up to ``level``."""
        for node in in_order(outputs, self._values):
            if node.level <= level:
                self._values[node] = self._computed(node)

    def value(self, node: Node) -> Value:
        """The value of ``node`` in every lane. Its code is written here, unless it exists already."""
        self.prepare([node], Level.COLUMN)
        if node not in self._in_lanes:
            if node.number is None:
                self._in_lanes[node] = self._known(node).spread(self.width)
            else:
                self._in_lanes[node] = self.function.real(node.number, self.width)
        return self._in_lanes[node]

    def write_to(self, rows: Rows, nodes: Iterable[Node]) -> None:
        """Store the values of ``nodes`` in successive rows."""
        for row, node in enumerate(nodes):
            rows[row] = self.value(node)

    def replace(self, rows: Rows, row: int, old: Node, new: Node) -> None:
        """Overwrite the row that ``old`` is read from. Later formulas still see the old value."""
        if new is not old:
            value = self.value(new)
            self._known(old)  # is loaded now, if it was not yet
            rows[row] = value

    def _known(self, node: Node) -> Value:
        """The value of a node that was supplied or computed, after any load that was put off."""
        value = self._values[node]
        if not isinstance(value, Value):
            value = self._values[node] = value()
        return value

    def _computed(self, node: Node) -> Value:
        """Write the operation of one node, whose arguments are known."""
        if node.number is not None:
            return self.function.real(node.number)
        arguments = map(self.value if node.level >= Level.LANE else self._known, node.arguments)
        if node.operation not in _PAIRS:
            return _OPERATIONS[node.operation](*arguments)
        pair, place = _PAIRS[node.operation]
        if (pair, node.arguments) not in self._pairs:
            self._pairs[pair, node.arguments] = pair(*arguments)
        return self._pairs[pair, node.arguments][place]
