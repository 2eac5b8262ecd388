"""Writes and compiles the loops over a block's lanes, from symbolic equations."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import sympy
from sympy.printing.pycode import PythonCodePrinter

from separatrix.classical.engine.layout import BLOCK, FORMULAS, STEP
from separatrix.classical.spaces.symbols import DRIFT, KICK, Symbols, Update, tangent_symbols
from separatrix.models.canonical import TIME
from separatrix.runtime.jit import compile_source
from separatrix.runtime.vector_math import sincos

_NAMESPACE = {"sincos": sincos, "math": math}
_HIGHEST_PRODUCT = 16  # a higher power is quicker by pow


@cache
def compile_step(updates: tuple[Update, ...], variables: Symbols, constants: Symbols, columns: int) -> Any:
    """A ``STEP`` whose every stage applies ``updates`` in turn, to the state and its tangent vectors.

    The tableau holds, for each stage, the weights ``KICK`` and ``DRIFT`` and the time of the stage, all
    as fractions of the step. A stage whose ``KICK`` is zero skips the updates that use it.
    """

    def loop(chosen: Sequence[Update]) -> list[str]:
        writer = _LoopWriter(variables, constants, columns)
        for update in chosen:
            writer.apply(update)
        return writer.finish()

    without_kick = [update for update in updates if not any(value.has(KICK) for value in update)]
    body = loop(updates)
    if len(without_kick) < len(updates):
        body = ["if kick == 0.0:", *_indent(loop(without_kick)), "else:", *_indent(body)]
    stage = [
        "kick, drift = h * tableau[3 * stage], h * tableau[3 * stage + 1]",
        "t = origin + h * (first + tableau[3 * stage + 2])",
        *body,
    ]
    step = ["for stage in range(stages):", *_indent(stage), "first = first + 1 if first + 1 < cycle else 0"]
    header = "z, lanes, constants, tableau, setup, origin, h, first, steps, cycle"
    return _compile(header, constants, ["stages = setup[0]", "for _ in range(steps):", *_indent(step)], STEP)


@cache
def compile_formulas(
    formulas: tuple[sympy.Expr, ...], variables: Symbols, constants: Symbols, columns: int, first_row: int
) -> Any:
    """``FORMULAS`` of the state and of ``tangent_symbols``, written to the rows from ``first_row`` on."""
    writer = _LoopWriter(variables, constants, columns)
    for row, name in enumerate(writer.compute(formulas), first_row):
        writer.store(row, name)
    return _compile("z, lanes, constants, t", constants, writer.finish(), FORMULAS)


def _compile(header: str, constants: Symbols, body: list[str], signature: Any) -> Any:
    loads = [f"c{index} = constants[{index}]" for index in range(len(constants))]
    source = "\n".join([f"def generated({header}):", *_indent(loads + body)])
    return compile_source(source, signature, _NAMESPACE)


def _indent(lines: list[str]) -> list[str]:
    return ["    " + line for line in lines]


class _LoopWriter:
    """Straight-line code for one lane. What is the same for all lanes is computed before the loop."""

    def __init__(self, variables: Symbols, constants: Symbols, columns: int) -> None:
        self.variables = variables
        self.tangents = tangent_symbols(len(variables), columns)
        self.rows = [*variables, *(entry for column in self.tangents for entry in column)]
        self.loaded = [sympy.Symbol(f"x{row}") for row in range(len(self.rows))]
        self.names = dict(zip(self.rows, self.loaded, strict=True))
        self.names |= {constant: sympy.Symbol(f"c{index}") for index, constant in enumerate(constants)}
        self.names |= {KICK: sympy.Symbol("kick"), DRIFT: sympy.Symbol("drift"), TIME: sympy.Symbol("t")}
        self.varying = set(self.loaded)
        self.shared: dict[sympy.Expr, sympy.Symbol] = {}
        self.temporaries = sympy.numbered_symbols("w")
        self.lines = [f"{name} = z[i + {row * BLOCK}]" for row, name in enumerate(self.loaded)]

    def apply(self, update: Update) -> None:
        """Move the state by ``update``, and the tangent vectors by its Jacobian."""
        size = len(self.variables)
        slopes = [value.diff(variable) for value in update for variable in self.variables]
        results = self.compute([*update, *slopes] if self.tangents else update)
        self.names |= zip(self.variables, results, strict=False)
        for column in self.tangents:
            old = [self.names[entry] for entry in column]
            for row, entry in enumerate(column, 1):
                pairs = zip(results[row * size :], old, strict=False)
                self.names[entry] = self.assign(sympy.Add(*(slope * value for slope, value in pairs)))

    def compute(self, formulas: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        hoisted = [self.hoist(sympy.S(formula).xreplace(self.names)) for formula in formulas]
        common, reduced = sympy.cse(hoisted, self.temporaries)
        for name, value in common:
            self.assign(value, name)
        return [self.assign(value) for value in reduced]

    def hoist(self, value: sympy.Expr) -> sympy.Expr:
        if value.is_Atom:
            return value
        if not value.free_symbols & self.varying:
            return self.shared.setdefault(value, sympy.Symbol(f"s{len(self.shared)}"))
        if value.is_Add or value.is_Mul:
            moving = [part for part in value.args if part.free_symbols & self.varying]
            fixed = value.func(*(part for part in value.args if part not in moving))
            return value.func(self.hoist(fixed), *map(self.hoist, moving))
        return value.func(*map(self.hoist, value.args))

    def assign(self, value: sympy.Expr, name: sympy.Symbol | None = None) -> sympy.Expr:
        if value.is_Atom and name is None:
            return value
        name = next(self.temporaries) if name is None else name
        self.varying.add(name)
        self.lines.append(f"{name} = {_print(value)}")
        return name

    def store(self, row: int, value: sympy.Expr) -> None:
        self.lines.append(f"z[i + {row * BLOCK}] = {_print(value)}")

    def finish(self) -> list[str]:
        for row, variable in enumerate(self.rows):
            if self.names[variable] != self.loaded[row]:
                self.store(row, self.names[variable])
        before = [f"{name} = {_print(value)}" for value, name in self.shared.items()]
        return [*before, "for i in range(lanes):", *_indent(self.lines)]


class _KernelPrinter(PythonCodePrinter):
    def _print_Rational(self, number: sympy.Rational) -> str:
        return repr(number.p / number.q)

    _print_Integer = _print_Half = _print_Zero = _print_Rational

    def _print_sin(self, value: sympy.Expr) -> str:
        return f"sincos({self._print(value.args[0])})[0]"  # LLVM merges it with the cosine's call

    def _print_cos(self, value: sympy.Expr) -> str:
        return f"sincos({self._print(value.args[0])})[1]"

    def _print_Pow(self, value: sympy.Expr, rational: bool = False) -> str:
        """Whole and half powers as products and roots, which vectorise where ``pow`` does not."""
        base, doubled = f"({self._print(value.base)})", 2 * value.exp
        if not (doubled.is_Integer and abs(doubled) <= 2 * _HIGHEST_PRODUCT):
            return f"math.pow({base}, {self._print(value.exp)})"
        whole, half = divmod(abs(int(doubled)), 2)
        product = " * ".join([base] * whole + [f"math.sqrt{base}"] * half)
        return f"({product})" if doubled > 0 else f"(1.0 / ({product}))"


def _print(value: sympy.Expr) -> str:
    return str(_KernelPrinter().doprint(value))
