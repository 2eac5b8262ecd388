"""Writes the step that composes the flows of a Hamiltonian's parts, each of which is a step of its own.

For H = H₁ + … + Hₙ, a step applies the flow of each part in turn for set fractions of the step, which
``numerics.splitting.interleaved`` gives. A part is solved by a formula, or is linear and solved by a matrix
exponential, or is integrated by Gauss–Legendre steps (``spaces.sections``). As in ``codegen``, the functions
here write code and do not run it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from llvmlite import ir

from separatrix.classical.engine.codegen import Step, compile_step, linked
from separatrix.classical.engine.gauss_legendre import GaussLegendre
from separatrix.classical.engine.layout import STEP, Program, c_types
from separatrix.classical.spaces.base import PhaseSpace, Sphere
from separatrix.classical.spaces.sections import Field, Matrices, Section, Solved
from separatrix.classical.spaces.symbols import Symbols
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Composition, interleaved
from separatrix.runtime.jit import Compiled, compile_function, vector_width
from separatrix.runtime.lanes import WHOLE, Rows, Value

_TERMS = 19  # of the exponential's series, which then is good to rounding for a norm up to 1
_MOST_SQUARINGS = 1100  # beyond a double's range
_ONE_STAGE = np.array([1.0, 1.0, 0.0])  # the tableau of a step that applies its update once, in full

#: Writes the code that applies a part, given the time and the duration.
_Call = Callable[[Value, Value], None]


def composed_program(space: PhaseSpace, method: Composition, columns: int) -> Program:
    """A step that applies the space's ``sections`` in turn, and then projects out the drift of rounding.

    With a negative step they run backwards. A ``subdivided`` method has no clock, and takes the number of
    its steps in each section from ``origin``.
    """
    variables, values = space.variables, space.model.parameter_values
    writer = _Writer(method)
    step = writer.step

    def one_stage(compiled: Compiled, tableau: Array = _ONE_STAGE) -> Program:
        return linked(compiled, values, tableau, 1, len(variables), columns)

    def applying(part: Solved | Matrices | Field) -> _Call:
        if isinstance(part, Field):
            integrator = GaussLegendre(part.stages)
            return writer.calling(integrator.program(part.velocity, variables, values, columns))
        if isinstance(part, Solved):
            return writer.calling(one_stage(compile_step((part.update,), variables, tuple(values), columns)))
        compiled = _matrix_step(tuple(rows for rows, _ in part.blocks), variables, columns)
        return writer.exponentiating(part, one_stage(compiled))

    sections = [(section, [applying(part) for part in section.parts]) for section in space.sections]
    with step.steps() as number:
        for backwards in step.cases(step.h < 0, min(len(sections), 2)):
            for section, calls in sections[:: -1 if backwards else 1]:
                writer.compose(section, calls, number)
        for sphere in space.spheres:
            writer.project(sphere, len(variables), columns)
    return one_stage(compile_function(step.finish()), np.concatenate(writer.data))


def _matrix_step(blocks: tuple[tuple[int, ...], ...], variables: Symbols, columns: int) -> Compiled:
    """A step x → Ax + b on each block of rows. Its constants are the entries of each [A | b], row by row."""
    update, entries = list(variables), []
    for rows in blocks:
        for row in rows:
            weights = [sympy.Symbol(f"entry {row} {column}", real=True) for column in range(len(rows) + 1)]
            terms = (weight * variables[other] for weight, other in zip(weights, rows, strict=False))
            update[row] = sympy.Add(*terms, weights[-1])
            entries += weights
    return compile_step((tuple(update),), variables, tuple(entries), columns)


class _Writer:
    """Writes a composed step. Numbers and addresses go to its tableau, so only the form of H is compiled."""

    def __init__(self, method: Composition) -> None:
        self.method, self.step = method, Step()
        self.data: list[Array] = [np.zeros(1)]

    def stored(self, values: Any) -> Rows:
        """Append ``values`` to the tableau, and give their place in it. Whole numbers are kept as bits."""
        first = sum(map(len, self.data))
        self.data.append(np.ascontiguousarray(values).ravel().view(float))
        return self.step.tableau.from_row(first)

    def calling(self, program: Program, constants: Value | None = None) -> _Call:
        """What writes a call of one step of ``program``, with the model's ``constants`` or with others."""
        step, types = self.step, c_types(STEP)
        builder, address = step.builder, self.stored(np.array([program.address], dtype=np.int64))[0].bits()
        callee = builder.inttoptr(address.raw, ir.FunctionType(ir.VoidType(), types).as_pointer())
        setup = builder.bitcast(self.stored(program.setup).start.raw, WHOLE.as_pointer())
        tableau = self.stored(program.tableau).start
        arrays = step.block.start, step.lanes, constants or step.constants, tableau

        def call(time: Value, duration: Value) -> None:
            one_step = WHOLE(0), WHOLE(1), WHOLE(1)
            builder.call(callee, [*(array.raw for array in arrays), setup, time.raw, duration.raw, *one_step])

        return call

    def exponentiating(self, part: Matrices, program: Program) -> _Call:
        """What writes the exact flow of dx/dt = Ax + b, for a duration τ that is known only at run time.

        That flow is the upper rows of exp(τG), with G = [[A, b], [0, 0]]. The terms Gᵏ/k! are stored, for G
        scaled to the norm 1. ``program`` then applies the exponential to the members.
        """
        step, sizes = self.step, [matrix.size for _, matrix in part.blocks]
        room = step.builder.alloca(ir.DoubleType(), sum(sizes) + max(sizes))
        entries = Rows(step.h.new(room))
        apply, series = self.calling(program, entries.start), []
        for rows, matrix in part.blocks:
            norm = float(np.linalg.norm(matrix[:, :-1], 2) or np.linalg.norm(matrix) or 1.0)
            square = np.vstack([matrix / norm, np.zeros(len(rows) + 1)])
            terms = [np.linalg.matrix_power(square, k)[:-1] / math.factorial(k) for k in range(_TERMS)]
            series.append((len(rows), self.stored([norm]), self.stored(terms[::-1])))

        def call(time: Value, duration: Value) -> None:
            for index, (size, norm, terms) in enumerate(series):
                target, spare = entries.from_row(sum(sizes[:index])), entries.from_row(sum(sizes))
                self.exponential(size, terms, duration * norm[0], target, spare)
            apply(time, duration)

        return call

    def exponential(self, size: int, terms: Rows, argument: Value, target: Rows, spare: Rows) -> None:
        """Write exp(argument·G) to ``target``, from the ``terms`` of its series, by scaling and squaring.

        The argument is halved until it is at most 1, Horner's rule sums the series, and the sum is squared
        once for each halving. The square of [A | b] is [A² | Ab + b].
        """
        step, count = self.step, size * (size + 1)
        with step.loop(_MOST_SQUARINGS, carried=[2 * argument, step.whole(0)]) as halving:
            halved = 0.5 * halving.carried[0]
            halving.carried, halving.go_on = [halved, halving.index], abs(halved) > 1
        argument, squarings = halving.carried
        # Two entries at a time, since their number is even.
        pairs, results = Rows(terms.start, 2), Rows(target.start, 2)
        with step.loop(count, step=2) as entry:
            total, x = pairs[entry.index], argument.spread(2)
            for term in range(1, _TERMS):
                total = total.times_plus(x, pairs[entry.index + term * count])
            results[entry.index] = total
        with step.loop(squarings):
            with step.loop(count) as entry:
                spare[entry.index] = target[entry.index]
            with step.loop(count, step=size + 1) as row:
                left = spare.from_row(row.index)
                with step.loop(size + 1) as column:
                    total = step.real(0.0)
                    for inner in range(size):
                        total = left[inner].times_plus(spare[column.index + inner * (size + 1)], total)
                    target[row.index + column.index] = total
                target[row.index + size] += left[size]

    def compose(self, section: Section, calls: Sequence[_Call], number: Value) -> None:
        """Write one section of step ``number``: the ``calls`` of its parts, in the method's sequence."""
        step = self.step
        length = step.h * self.stored([section.share])[0]
        if section.exact:
            for call in calls:
                call(step.origin, length)
            return
        count = step.whole(1)
        if self.method.subdivided:
            count, length = count.new(step.builder.fptosi(step.origin.raw, WHOLE)), length / step.origin
        if isinstance(field := section.parts[0], Field):
            stages = [(0, share, sum(field.shares[:index])) for index, share in enumerate(field.shares)]
        else:
            stages = interleaved(self.method.weights, len(calls))
        order, weights, times = zip(*stages, strict=True)
        parts = self.stored(np.array(order, dtype=np.int64))
        shares, clocks = self.stored(weights), self.stored(np.array(times, dtype=float))
        with step.loop(count), step.loop(len(order)) as stage:
            time, duration = step.time(number + clocks[stage.index]), length * shares[stage.index]
            for case in step.cases(parts[stage.index].bits(), len(calls)):
                calls[case](time, duration)

    def project(self, sphere: Sphere, dimension: int, columns: int) -> None:
        """Write the projection of the state onto ``sphere``, and of the tangent vectors along it.

        A condensate's tangent vectors also lose their part along its common phase.
        """
        step, rows = self.step, sphere.rows
        inverse = self.stored([sphere.radius**-2])[0]
        for lanes in step.groups(step.block, step.lanes, vector_width()):
            state = [lanes[row] for row in rows]
            shrink = 1.5 - 0.5 * (_dot(state, state) * inverse)  # radius/|state|, to first order
            state = [value * shrink for value in state]
            for row, value in zip(rows, state, strict=True):
                lanes[row] = value
            half = len(rows) // 2
            normals = [state] if len(rows) % 2 else [state, [*state[half:], *(-q for q in state[:half])]]
            with step.loop(dimension * (columns + 1), dimension, dimension) as column:
                stored = lanes.from_row(column.index)
                vector = [stored[row] for row in rows]
                for normal in normals:
                    excess = -(_dot(normal, vector) * inverse)
                    vector = [excess.times_plus(n, v) for n, v in zip(normal, vector, strict=True)]
                for row, value in zip(rows, vector, strict=True):
                    stored[row] = value


def _dot(one: Sequence[Value], other: Sequence[Value]) -> Value:
    total = one[0] * other[0]
    for a, b in zip(one[1:], other[1:], strict=True):
        total = a.times_plus(b, total)
    return total
