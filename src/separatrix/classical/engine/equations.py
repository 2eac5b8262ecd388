"""A model's equations of motion, as a compiled ``Program``."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from separatrix.classical.engine.codegen import compile_formulas, compile_step
from separatrix.classical.engine.gauss_legendre import GaussLegendre, compile_gauss_legendre
from separatrix.classical.engine.layout import Program
from separatrix.classical.spaces.table import phase_space
from separatrix.models.base import Model
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Splitting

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
        velocity = space.hamiltonian_field(space.flow.energy)
        step = compile_gauss_legendre(integrator.stages, velocity, variables, tuple(values), columns)
        tableau, setup = integrator.tableau(), [integrator.stages, len(variables), rows]
    else:
        updates, values, integrator = space.stages(integrator)
        step = compile_step(updates, variables, tuple(values), columns)
        tableau = np.column_stack([integrator.kicks, integrator.drifts, integrator.kick_times]).ravel()
        setup = [len(integrator.kicks), len(variables), rows]
    return Program(step.address, _array(values), tableau, np.array(setup, dtype=np.int64))


def readout(model: Model, formula: sympy.Expr, columns: int) -> Readout:
    """A formula of the space's variables, ``tangent_symbols`` and parameters, for ``Ensemble.read``."""
    variables, values = phase_space(model).variables, model.parameter_values
    value_row = len(variables) * (1 + columns) + 1
    compiled = compile_formulas((formula,), variables, tuple(values), columns, value_row)
    return Readout(compiled.address, _array(values))


def _array(values: Mapping[sympy.Symbol, float]) -> Array:
    return np.array(list(values.values()), dtype=float)
