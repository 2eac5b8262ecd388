"""A model's equations of motion, as a compiled ``Program``."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from separatrix.classical.engine.codegen import compile_formulas, compile_step
from separatrix.classical.engine.composition import composed_program
from separatrix.classical.engine.explicit import compile_explicit
from separatrix.classical.engine.gauss_legendre import GaussLegendre, compile_gauss_legendre
from separatrix.classical.engine.layout import Program
from separatrix.classical.spaces.symbols import Update
from separatrix.classical.spaces.table import phase_space
from separatrix.models.base import Model
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Composition, Splitting

Integrator = Splitting | Composition | GaussLegendre

_GAUSS = GaussLegendre(4)  # order 8: more stages gain little before rounding


class Readout(NamedTuple):
    """Compiled ``FORMULAS`` that fill an ensemble's value row."""

    address: int
    constants: Array


def choose_integrator(model: Model, tolerance: float) -> Integrator:
    """The method that reaches ``tolerance`` with the least work."""
    return phase_space(model).splitting(tolerance) or _GAUSS


def is_exact(model: Model, integrator: Integrator) -> bool:
    """Whether the steps are the periods of a map with solved parts, and so have no error but rounding."""
    return model.kicked and not (isinstance(integrator, Composition) and integrator.subdivided)


@lru_cache(maxsize=64)
def program(model: Model, integrator: Integrator, columns: int) -> Program:
    """The step of ``model`` for members that carry ``columns`` tangent vectors."""
    space = phase_space(model)
    variables = space.variables
    rows = len(variables) * (1 + columns)
    values = model.parameter_values

    def integrated(velocity: Update, method: GaussLegendre = _GAUSS) -> Program:
        step = compile_gauss_legendre(method.stages, velocity, variables, tuple(values), columns)
        setup = np.array([method.stages, len(variables), rows], dtype=np.int64)
        return Program(step.address, _array(values), method.tableau(), setup)

    if isinstance(integrator, GaussLegendre):
        return integrated(space.hamiltonian_field(space.flow.energy), integrator)
    if isinstance(integrator, Composition):
        return composed_program(space, integrator, columns, (tuple(values), _array(values)), integrated)
    updates, constants, weights = space.stages(integrator)
    step = compile_step(updates, variables, tuple(constants), columns)
    tableau = np.column_stack([weights.kicks, weights.drifts, weights.kick_times]).ravel()
    setup = np.array([len(weights.kicks), len(variables), rows], dtype=np.int64)
    return Program(step.address, _array(constants), tableau, setup)


@lru_cache(maxsize=64)
def explicit_step(model: Model, columns: int) -> int:
    """The address of a step that may stand in for Gauss–Legendre's, if the model is static."""
    space = phase_space(model)
    velocity = space.hamiltonian_field(space.flow.energy)
    return compile_explicit(velocity, space.variables, tuple(space.flow.parameters), columns).address


def readout(model: Model, formula: sympy.Expr, columns: int) -> Readout:
    """A formula of the space's variables, ``tangent_symbols`` and parameters, for ``Ensemble.read``."""
    variables, values = phase_space(model).variables, model.parameter_values
    value_row = len(variables) * (1 + columns) + 1
    compiled = compile_formulas((formula,), variables, tuple(values), columns, value_row)
    return Readout(compiled.address, _array(values))


def _array(values: Mapping[sympy.Symbol, float]) -> Array:
    return np.array(list(values.values()), dtype=float)
