"""A model's equations of motion, as a compiled ``Program``."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from separatrix.classical.engine.codegen import (
    DRIFT,
    KICK,
    Symbols,
    Update,
    compile_formulas,
    compile_step,
    tangent_symbols,
)
from separatrix.classical.engine.gauss_legendre import GaussLegendre, gauss_legendre_step
from separatrix.classical.engine.layout import STEP, Program
from separatrix.classical.engine.spaces import Sphere, phase_space
from separatrix.models.base import Model
from separatrix.models.canonical import CanonicalModel, Flow
from separatrix.models.spin import SpinMap
from separatrix.numerics import splitting
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Splitting
from separatrix.runtime.jit import compile_callback

Integrator = Splitting | GaussLegendre

_KICK_ANGLE, _TWIST = sympy.Symbol("kick angle", real=True), sympy.Symbol("twist angle", real=True)


class Readout(NamedTuple):
    """Compiled ``FORMULAS`` that fill an ensemble's value row."""

    address: int
    constants: Array


def choose_integrator(model: Model, tolerance: float) -> Integrator:
    """The method that reaches ``tolerance`` with the least work."""
    if not isinstance(model, Flow):
        assert model.strobe_period is not None
        return splitting.exact_map(model.strobe_period)
    if model.kinetic_energy is None:
        return GaussLegendre(4)
    if splitting.is_quadratic(model.kinetic_energy, model.momenta):
        return (
            splitting.RKN6 if tolerance > 1e-4 else splitting.RKN11 if tolerance > 1e-10 else splitting.RKN17
        )
    return splitting.S6 if tolerance > 1e-4 else splitting.S10 if tolerance > 1e-11 else GaussLegendre(4)


@lru_cache(maxsize=64)
def program(model: Model, integrator: Integrator, columns: int) -> Program:
    """The step of ``model`` for members that carry ``columns`` tangent vectors."""
    space = phase_space(model)
    variables, values = space.variables, model.parameter_values
    rows = len(variables) * (1 + columns)
    if isinstance(integrator, GaussLegendre):
        assert isinstance(model, Flow)
        velocity = _with_tangents(space.hamiltonian_field(model.energy), variables, columns)
        field = compile_formulas(velocity, variables, tuple(values), columns, rows)
        step, tableau = compile_callback(gauss_legendre_step, STEP), integrator.tableau()
        setup = [integrator.stages, field.address, len(variables), rows]
    else:
        if isinstance(model, SpinMap):
            sense = round(sum(integrator.drifts))
            updates = _spin_updates(model.kick_axis, sense)
            values = {_KICK_ANGLE: sense * model.kick_angle, _TWIST: sense * model.twist}
            integrator = splitting.exact_map(model.period)  # one stage, either way
        else:
            assert isinstance(model, CanonicalModel)
            updates = _split_updates(model.kinetic_energy, model.potential_energy, variables)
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
def _split_updates(kinetic: sympy.Expr, potential: sympy.Expr, variables: Symbols) -> tuple[Update, ...]:
    half = len(variables) // 2
    positions, momenta = variables[:half], variables[half:]
    pairs = list(zip(positions, momenta, strict=True))
    kick = (*positions, *(p - KICK * potential.diff(q) for q, p in pairs))
    drift = (*(q + DRIFT * kinetic.diff(p) for q, p in pairs), *momenta)
    return kick, drift


@cache
def _spin_updates(axis: str, sense: int) -> tuple[Update, ...]:
    def rotation(about: int, angle: sympy.Expr) -> Update:
        moved = list(Sphere.variables)
        a, b = (about + 1) % 3, (about + 2) % 3
        cosine, sine = sympy.cos(angle), sympy.sin(angle)
        moved[a], moved[b] = cosine * moved[a] - sine * moved[b], sine * moved[a] + cosine * moved[b]
        return tuple(moved)

    # One Newton step back to unit length. Its Jacobian keeps the tangent vectors on the sphere too.
    shrink = (3 - sum(component**2 for component in Sphere.variables)) / 2
    normalise = tuple(sympy.Mul(shrink, component) for component in Sphere.variables)
    turns = rotation("xyz".index(axis), _KICK_ANGLE), rotation(2, _TWIST * Sphere.variables[2])
    return *turns[::sense], normalise


@cache
def _with_tangents(velocity: Update, variables: Symbols, columns: int) -> Update:
    jacobian = sympy.Matrix(velocity).jacobian(variables)
    moved = (jacobian * sympy.Matrix(column) for column in tangent_symbols(len(variables), columns))
    return (*velocity, *(entry for column in moved for entry in column))
