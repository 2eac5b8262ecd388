"""Generated code that orthonormalises a block's tangent vectors and sums how far they have stretched.

In modified Gram–Schmidt, vector v loses its part along each earlier unit vector u in turn, v → v − (u·v)u.
Then ln‖v‖ is added to its sum, and v is divided by ‖v‖. ``stretching`` says what the sums are for.
"""

import math
from functools import cache, reduce
from operator import add

from separatrix.classical.engine.layout import BLOCK, FORMULAS, c_types
from separatrix.runtime.jit import Compiled, compile_function, vector_width
from separatrix.runtime.lanes import Function, Rows, Value, where
from separatrix.runtime.vector_math import log

_TERMS_PER_SUM = 16  # of a long scalar product, whose partial sums need not wait for each other


@cache
def compile_gram_schmidt(dimension: int, columns: int, orthogonal: int) -> Compiled:
    """``FORMULAS`` for modified Gram–Schmidt, whose constants weigh each variable in a scalar product.

    The vectors after the first ``orthogonal`` are only brought to unit length. The block goes on after its
    value row: with each vector's sum of logarithms, then with the highest that the first sum has been. The
    value row gets the largest gap between the first vector's logarithm and another's.
    """
    function = Function(c_types(FORMULAS))
    block, count, constants, _ = function.arguments
    squares, rows = [Rows(constants)[row] for row in range(dimension)], range(dimension)
    exponent_row = dimension * (1 + columns)

    def product(one: list[Value], other: list[Value]) -> Value:
        """Write Σ squares·one·other, the scalar product in the metric."""
        sums: list[Value] = []
        for row in rows:
            weighted = one[row] * squares[row]
            if row % _TERMS_PER_SUM:
                sums[-1] = weighted.times_plus(other[row], sums[-1])
            else:
                sums.append(weighted * other[row])
        return reduce(add, sums)

    width = vector_width() * (2 if dimension <= 4 else 1)
    for lanes in function.groups(Rows(block, stride=BLOCK), count, width):
        zero, sums = function.real(0.0, lanes.width), lanes.from_row(exponent_row + 2)
        rescaled = math.log(2) * lanes[exponent_row]  # growth that was moved to the exponent
        with function.loop(columns, carried=[zero, zero]) as column:
            place, (first, gap) = lanes.from_row((column.index + 1) * dimension), column.carried
            before = where(column.index < orthogonal, column.index, 0)
            with function.loop(before, carried=[place[row] for row in rows]) as earlier:
                unit = [lanes.from_row((earlier.index + 1) * dimension)[row] for row in rows]
                overlap = -product(unit, earlier.carried)
                earlier.carried = [overlap.times_plus(unit[row], earlier.carried[row]) for row in rows]
            square = product(earlier.carried, earlier.carried)
            growth, shrink = 0.5 * log(square), 1 / square.intrinsic("sqrt")
            for row in rows:
                place[row] = earlier.carried[row] * shrink
            sums[column.index] += growth + rescaled
            first = where(column.index.equals(0), growth, first)
            column.carried = [first, gap.at_least(first - growth)]
        lanes[exponent_row], lanes[exponent_row + 1] = zero, column.carried[1]
        sums[columns] = sums[columns].at_least(sums[0])
    return compile_function(function.finish())
