"""Chooses a model's integrator, and compiles its equations of motion into a ``Program``.

A ``Splitting`` alternates the kicks of V(q, t) with the drifts of T(p). A ``Composition`` does so for any
number of exactly solved parts. ``GaussLegendre`` serves a Hamiltonian that has no such parts.
"""

from functools import lru_cache

import numpy as np
import sympy

from separatrix.classical.engine.codegen import compile_formulas, compile_step, linked
from separatrix.classical.engine.composition import composed_program
from separatrix.classical.engine.explicit import compile_explicit
from separatrix.classical.engine.gauss_legendre import GaussLegendre
from separatrix.classical.engine.layout import Program, Readout
from separatrix.classical.spaces.table import phase_space
from separatrix.models.base import Model
from separatrix.numerics.splitting import Composition, Splitting

Integrator = Splitting | Composition | GaussLegendre

_GAUSS = GaussLegendre(4)  # order 8: more stages gain little before rounding


def choose_integrator(model: Model, tolerance: float) -> Integrator:
    """The method that reaches ``tolerance`` with the least work."""
    return phase_space(model).splitting(tolerance) or _GAUSS


def is_exact(model: Model, integrator: Integrator) -> bool:
    """Whether the steps are the periods of a map with solved parts, and so have no error but rounding."""
    return model.kicked and not (isinstance(integrator, Composition) and integrator.subdivided)


@lru_cache(maxsize=64)
def program(model: Model, integrator: Integrator, columns: int, explicit: bool = False) -> Program:
    """The step of ``model`` for members that carry ``columns`` tangent vectors.

    With ``explicit`` it also holds the explicit step that may stand in for Gauss–Legendre's.
    """
    space = phase_space(model)
    if isinstance(integrator, Composition):
        return composed_program(space, integrator, columns)
    if isinstance(integrator, Splitting):
        updates, constants, weights = space.stages(integrator)
        step = compile_step(updates, space.variables, tuple(constants), columns)
        tableau = np.column_stack([weights.kicks, weights.drifts, weights.kick_times]).ravel()
        return linked(step, constants, tableau, len(weights.kicks), len(space.variables), columns)
    velocity, values = space.hamiltonian_field(space.flow.energy), model.parameter_values
    address = compile_explicit(velocity, space.variables, tuple(values), columns).address if explicit else 0
    return integrator.program(velocity, space.variables, values, columns)._replace(explicit_address=address)


def readout(model: Model, formula: sympy.Expr, columns: int) -> Readout:
    """A formula of the space's variables, ``tangent_symbols`` and parameters, for ``Ensemble.read``."""
    variables, values = phase_space(model).variables, model.parameter_values
    value_row = len(variables) * (1 + columns) + 1
    compiled = compile_formulas((formula,), variables, tuple(values), columns, value_row)
    return Readout(compiled.address, np.array(list(values.values()), dtype=float))
