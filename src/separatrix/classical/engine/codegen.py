"""Writes and compiles the loops over a block's lanes, from symbolic equations.

An update z → f(z) moves a tangent vector by its derivative, δz → f′(z)·δz. So the stability matrix is the
exact derivative of the numerical step. The formulas become a graph of single operations (``runtime.graph``),
which is differentiated. The ``Level`` of a node says how often its value changes: once in a call, in each
stage of the step, for each member, or for each tangent vector. Each node is computed in the outermost loop
that its level allows.

The functions here run once, and write code. A ``Value`` stands for a number that exists only when that code
runs, and ``with step.loop(...)`` writes a loop.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache

import numpy as np
import sympy

from separatrix.classical.engine.layout import BLOCK, FORMULAS, STAGES, STEP, Program, c_types
from separatrix.classical.spaces.symbols import DRIFT, KICK, Symbols, Update, tangent_symbols
from separatrix.models.canonical import TIME
from separatrix.numerics.arrays import Array
from separatrix.numerics.evaluate import with_powers_gathered
from separatrix.runtime.graph import Graph, Level, Node, in_order
from separatrix.runtime.graph_writer import Writer, width_for
from separatrix.runtime.jit import Compiled, compile_function
from separatrix.runtime.lanes import Function, Rows, Value, where

_MOST_UNROLLED = 200  # nodes in all the columns together; more get a loop


def linked(
    step: Compiled, values: Mapping[sympy.Symbol, float], tableau: Array, stages: int, size: int, columns: int
) -> Program:
    """A compiled step with its run-time values, for ``size`` variables and ``columns`` tangent vectors."""
    setup = np.array([stages, size, size * (1 + columns)], dtype=np.int64)
    return Program(step.address, np.array(list(values.values()), dtype=float), tableau, setup)


class Equations:
    """A graph with inputs for the constants, the time, a stage's weights, a state and one tangent vector."""

    def __init__(self, variables: Symbols, constants: Symbols) -> None:
        graph = self.graph = Graph()
        self.variables = variables
        self.constants = [graph.input(Level.CALL) for _ in constants]
        self.time, self.kick, self.drift = (graph.input(Level.STAGE) for _ in range(3))
        self.state = [graph.input(Level.LANE) for _ in variables]
        self.tangent = [graph.input(Level.COLUMN) for _ in variables]
        self._symbols = dict(zip(constants, self.constants, strict=True))
        self._symbols |= {TIME: self.time, KICK: self.kick, DRIFT: self.drift}

    def convert(self, formulas: Sequence[sympy.Expr], symbols: Symbols, nodes: Sequence[Node]) -> list[Node]:
        """The graph's node for each formula, in which ``symbols`` stand for ``nodes``."""
        known = self._symbols | dict(zip(symbols, nodes, strict=True))
        return [self.graph.convert(with_powers_gathered(sympy.S(formula)), known) for formula in formulas]

    def field(self, velocity: Update, uses: int) -> tuple[list[Node], list[Node]]:
        """dz/dt, and dδz/dt if a tangent vector needs it: ``uses`` times at each state."""
        rates = self.convert(velocity, self.variables, self.state)
        return rates, self.graph.linearise(rates, self.state, self.tangent, uses) if uses else []

    def composed(self, updates: Sequence[Update], columns: int) -> tuple[list[Node], list[Node]]:
        """The state after the updates, and a tangent vector if there are any ``columns``."""
        state, tangent = self.state, self.tangent if columns else []
        for update in updates:
            moved = self.convert(update, self.variables, state)
            if columns:
                changed = self.graph.linearise(moved, state, tangent, columns)
                tangent = self._renamed(tangent, changed, Level.COLUMN)
            state = self._renamed(state, moved, Level.LANE)
        return state, tangent

    def writer(self, function: Function, constants: Value, outputs: Sequence[Node]) -> Writer:
        """A writer for ``outputs`` that has already computed all that depends on the constants alone."""
        writer = Writer(function)
        writer.give({node: Rows(constants)[index] for index, node in enumerate(self.constants)})
        writer.prepare(outputs, Level.CALL)
        return writer

    def _renamed(self, old: list[Node], new: list[Node], level: Level) -> list[Node]:
        """New inputs, which no simplification looks through, so that the next update can vary them."""
        return [a if a is b else self.graph.input(level, b) for a, b in zip(old, new, strict=True)]


class Step(Function):
    """A ``STEP`` that is being written, with its arguments as attributes."""

    def __init__(self) -> None:
        super().__init__(c_types(STEP))
        block, self.lanes, self.constants, tableau, setup, self.origin, self.h, *counts = self.arguments
        self.block, self.tableau, self.setup = Rows(block, stride=BLOCK), Rows(tableau), Rows(setup)
        self.first, self._count, self._cycle = counts

    @contextmanager
    def steps(self) -> Iterator[Value]:
        """The loop over steps, with the number of each in its cycle."""
        with self.loop(self._count, carried=[self.first]) as loop:
            yield loop.carried[0].to_real()
            following = loop.carried[0] + 1
            loop.carried = [where(following < self._cycle, following, 0)]

    def time(self, steps: Value) -> Value:
        """What the drive's clock reads after this many steps of its cycle, which need not be whole."""
        return self.h.times_plus(steps, self.origin)


def each_column(
    writer: Writer, outputs: Sequence[Node], columns: int
) -> Iterator[tuple[Writer, Value | int]]:
    """A writer and the first row for each tangent vector. What they share is computed once."""
    writer.prepare(outputs, Level.LANE)
    size = sum(node.level is Level.COLUMN for node in in_order(outputs))
    if columns * size <= _MOST_UNROLLED or columns == 1:
        for column in range(1, columns + 1):
            yield writer.inner(), column * len(outputs)
    else:
        with writer.function.loop((columns + 1) * len(outputs), len(outputs), len(outputs)) as loop:
            yield writer.inner(), loop.index


@cache
def compile_step(
    updates: tuple[Update, ...], variables: Symbols, constants: Symbols, columns: int
) -> Compiled:
    """A ``STEP`` whose every stage applies ``updates`` in turn, to the state and its tangent vectors.

    The tableau holds, for each stage, the weights ``KICK`` and ``DRIFT`` and the time of the stage, all
    as fractions of the step. A stage whose ``KICK`` is zero skips the updates that use it.
    """
    equations, step = Equations(variables, constants), Step()
    without_kick = tuple(update for update in updates if not any(value.has(KICK) for value in update))
    variants = [equations.composed(chosen, columns) for chosen in dict.fromkeys([without_kick, updates])]
    outputs = [node for state, tangent in variants for node in state + tangent]
    outer, stages = equations.writer(step, step.constants, outputs), step.setup[STAGES]
    with step.steps() as number, step.loop(stages) as stage:
        weights = step.tableau.from_row(3 * stage.index)
        kick, drift, time = step.h * weights[0], step.h * weights[1], step.time(number + weights[2])
        outer.give({equations.kick: kick, equations.drift: drift, equations.time: time})
        for case in step.cases(~kick.equals(0), len(variants)):
            (state, tangent), staged = variants[case], outer.inner()
            staged.prepare(state + tangent, Level.STAGE)
            for lanes in step.groups(step.block, step.lanes, width_for(state + tangent)):
                _move(staged.inner(lanes.width), equations, lanes, state, tangent, columns)
    return compile_function(step.finish())


def _move(
    writer: Writer, equations: Equations, lanes: Rows, state: list[Node], tangent: list[Node], columns: int
) -> None:
    """Write the code that replaces the members in ``lanes`` by the new ``state`` and tangent vectors."""
    writer.read_from(lanes, equations.state)
    if columns == 1:  # row by row, so that what the two share is soon done with
        vector = lanes.from_row(len(state))
        writer.read_from(vector, equations.tangent)
    for row, new in enumerate(state):
        writer.replace(lanes, row, equations.state[row], new)
        if columns == 1:
            writer.replace(vector, row, equations.tangent[row], tangent[row])
    if columns > 1:
        for inner, first_row in each_column(writer, tangent, columns):
            vector = lanes.from_row(first_row)
            inner.read_from(vector, equations.tangent)
            for row, new in enumerate(tangent):
                inner.replace(vector, row, equations.tangent[row], new)


@cache
def compile_formulas(
    formulas: tuple[sympy.Expr, ...], variables: Symbols, constants: Symbols, columns: int, first_row: int
) -> Compiled:
    """``FORMULAS`` of the state and of ``tangent_symbols``, written to the rows from ``first_row`` on."""
    symbols = sum(tangent_symbols(len(variables), columns), start=variables)
    equations, function = Equations(symbols, constants), Function(c_types(FORMULAS))
    block, count, values, time = function.arguments
    outputs = equations.convert(formulas, symbols, equations.state)
    outer = equations.writer(function, values, outputs)
    outer.give({equations.time: time})
    outer.prepare(outputs, Level.STAGE)
    for lanes in function.groups(Rows(block, stride=BLOCK), count, width_for(outputs)):
        writer = outer.inner(lanes.width)
        writer.read_from(lanes, equations.state)
        writer.write_to(lanes.from_row(first_row), outputs)
    return compile_function(function.finish())
