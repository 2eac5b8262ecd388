"""A model's equations of motion, as a compiled ``Program``."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from separatrix.classical.engine.codegen import compile_formulas, compile_step
from separatrix.classical.engine.gauss_legendre import GaussLegendre, gauss_legendre_step
from separatrix.classical.engine.layout import STEP, Program
from separatrix.classical.spaces.symbols import Symbols, Update, tangent_symbols
from separatrix.classical.spaces.table import phase_space
from separatrix.models.base import Model
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Splitting
from separatrix.runtime.jit import compile_callback

Integrator = Splitting | GaussLegendre

_GAUSS_STAGES = 4  # order 8: more stages gain little before rounding


class Readout(NamedTuple):
    """Compiled ``FORMULAS`` that fill an ensemble's value row."""

    address: int
    constants: Array


def choose_integrator(model: Model, tolerance: float) -> Integrator:
    """The method that reaches ``tolerance`` with the least work."""
    return phase_space(model).splitting(tolerance) or GaussLegendre(_GAUSS_STAGES)


@lru_cache(maxsize=64)
def program(model: Model, integrator: Integrator, columns: int) -> Program:
    """The step of ``model`` for members that carry ``columns`` tangent vectors."""
    space = phase_space(model)
    variables = space.variables
    rows = len(variables) * (1 + columns)
    if isinstance(integrator, GaussLegendre):
        values = space.flow.parameters
        velocity = _with_tangents(space.hamiltonian_field(space.flow.energy), variables, columns)
        field = compile_formulas(velocity, variables, tuple(values), columns, rows)
        step, tableau = compile_callback(gauss_legendre_step, STEP), integrator.tableau()
        setup = [integrator.stages, field.address, len(variables), rows]
    else:
        updates, values, integrator = space.stages(integrator)
        step = compile_step(updates, variables, tuple(values), columns)
        tableau = np.column_stack([integrator.kicks, integrator.drifts, integrator.kick_times]).ravel()
        setup = [len(integrator.kicks), 0, len(variables), rows]
    return Program(step.address, _array(values), tableau, np.array(setup, dtype=np.int64))


def readout(model: Model, formula: sympy.Expr, columns: int) -> Readout:
    """A formula of the space's variables, ``tangent_symbols`` and parameters, for ``Ensemble.read``."""
    variables, values = phase_space(model).variables, model.parameter_values
    value_row = len(variables) * (1 + columns) + 1
    compiled = compile_formulas((formula,), variables, tuple(values), columns, value_row)
    return Readout(compiled.address, _array(values))


def _array(values: Mapping[sympy.Symbol, float]) -> Array:
    return np.array(list(values.values()), dtype=float)


@cache
def _with_tangents(velocity: Update, variables: Symbols, columns: int) -> Update:
    jacobian = sympy.Matrix(velocity).jacobian(variables)
    moved = (jacobian * sympy.Matrix(column) for column in tangent_symbols(len(variables), columns))
    return (*velocity, *(entry for column in moved for entry in column))
