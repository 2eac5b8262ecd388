"""The motion of an ``OperatorModel``: static, driven or kicked."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from separatrix.classical.spaces.hamiltonian import Hamiltonian
from separatrix.classical.spaces.operators.parts import Part, commute, connected, number_of, solvable_parts
from separatrix.classical.spaces.operators.product import ProductSpace
from separatrix.classical.spaces.sections import Field, Matrices, Section, Solved
from separatrix.classical.spaces.symbols import Update
from separatrix.models.arguments import Packet
from separatrix.models.canonical import TIME
from separatrix.models.kinds import Evolution
from separatrix.models.operators.model import OperatorModel
from separatrix.models.operators.states import centres
from separatrix.numerics import splitting
from separatrix.numerics.arrays import Array
from separatrix.numerics.calculus import derivative
from separatrix.numerics.splitting import Composition

_LOOSEST = 1e-4  # the tolerance down to which the fourth order takes less work than the sixth
_LONGEST_STEP = 4.0  # over the fastest rate. Exact parts allow any, but cuts and crossings are sought by step
_PROBES = 8  # points all over the spheres, so that a rate does not vanish at a special one
_DIFFERENCE = 2.0**-16  # of a state's size
_GAUSS_STAGES, _GAUSS_ORDER, _ITERATIONS = 4, 8, 12
_PER_PERIOD = sympy.Symbol("kicks per time", real=True)


@dataclass(frozen=True)
class ProductFlow(Hamiltonian):
    """H in the variables of a ``ProductSpace``, which are all comparable as they stand."""

    space: ProductSpace

    @cached_property
    def field(self) -> Update:
        return self.space.hamiltonian_field(self.energy)

    def velocities(self, states: Array, time: Any = 0.0) -> Array:
        return self.values_at(self.field, states, time)

    def curvatures(self, states: Array, time: Any = 0.0) -> Array:
        """None of them weighs a position against a momentum here."""
        return np.zeros(states.shape)

    def error_weights(self, curvature: Array, shortest: float, longest: float) -> Array:
        return np.ones(len(self.variables))

    def longest_step(self, rate: float) -> float:
        return _LONGEST_STEP / rate if rate else math.inf

    def fastest_rate(self, states: Array, time: float) -> float:
        """The norm of the linearised motion, in the frame that turns with a condensate; or a drive's rate."""
        probes = np.repeat(states[:, :1], _PROBES, axis=1)
        for rows, radius in self.space.spheres:
            directions = np.random.default_rng(0).standard_normal((len(rows), _PROBES))
            probes[list(rows)] = radius * directions / np.linalg.norm(directions, axis=0)
        points, axes = np.hstack([states, probes]), np.eye(len(states))[:, :, None]
        with np.errstate(all="ignore"):
            gap = _DIFFERENCE * np.maximum(abs(points).max(axis=0), 1)
            shifts = gap * np.stack([axes, -axes], axis=1)
            ahead, behind = self.velocities(points[:, None, None] + shifts, time).swapaxes(0, 1)
            jacobians = (ahead - behind) / (2 * gap)
            if self.space.condensate:
                jacobians -= self.space.turning(axes) * self.space.chemical_potential(points, time)
        finite = np.isfinite(jacobians).all(axis=(0, 1))
        rates = np.linalg.norm(jacobians[..., finite], 2, axis=(0, 1))
        return float(rates.max(initial=super().fastest_rate(states, time) if self.energy.has(TIME) else 0.0))


class OperatorSpace(ProductSpace):
    model: OperatorModel

    def __init__(self, model: OperatorModel) -> None:
        super().__init__(model, model.spin_sites, model.mode_sites, model.shared_bosons)

    @cached_property
    def hamiltonian(self) -> Hamiltonian | None:
        """Free modes alone are canonical coordinates. A kick is spread over its period."""
        if self.spheres:
            return None
        model = self.model
        energy = self.function(model.energy + _PER_PERIOD * model.kick_energy)
        values = {**model.parameter_values, _PER_PERIOD: 1 / (model.period or 1)}
        return Hamiltonian(energy, self.variables, values, ())

    @cached_property
    def flow(self) -> Hamiltonian:
        return super().flow if self.model.kicked else self._flow_of(self.model.energy)

    @cached_property
    def charted(self) -> Hamiltonian:
        angles = tuple(range(len(self.model.spin_sites)))
        return Hamiltonian(*self.in_chart(self.model.energy), self.model.parameter_values, angles)

    def centre(self, state: Any) -> Array:
        spins, amplitudes = centres(self.model, state)
        modes = math.sqrt(self.condensate.squares.value if self.condensate else 2) * np.array(amplitudes)
        return np.concatenate([[s.phi for s in spins], modes.real, [s.z for s in spins], modes.imag])

    def framed_for(self, state: Any) -> ProductSpace:
        """A kicked pair of modes keeps the frames of the ``KickedDimer``."""
        if not isinstance(state, Packet) or (self.model.is_pair and self.model.kicked):
            return self
        return self.framed_about(self.embed(self.centre(state)[:, None]))

    def splitting(self, tolerance: float) -> Composition:
        weights = splitting.S6 if tolerance > _LOOSEST else splitting.S10
        methods = []
        for section in self.sections:
            if isinstance(field := section.parts[0], Field):
                name = "Gauss-Legendre" if field.stages > 1 else "composed spherical midpoint"
                cost = _ITERATIONS * field.stages * len(field.shares)
                methods.append((f"{name} {_GAUSS_ORDER}", _GAUSS_ORDER, cost))
            elif not section.exact:
                cost = weights.force_evaluations * max(1, len(section.parts) - 1)
                methods.append((f"{weights.name} on {len(section.parts)} exact parts", weights.order, cost))
        if not methods:
            name = "exact map" if self.model.kicked else "exact flow"
            return Composition(name, weights.order, len(self.sections), weights)
        names, orders, costs = zip(*methods, strict=True)
        method = Composition(" and ".join(dict.fromkeys(names)), min(orders), sum(costs), weights)
        return replace(method, subdivided=self.model.kicked)

    @cached_property
    def sections(self) -> tuple[Section, ...]:
        model = self.model
        kick = self._section(model.kick_energy, 1 / (model.period or 1))
        return tuple(section for section in (kick, self._section(model.energy, 1.0)) if section.parts)

    def _section(self, energy: sympy.Expr, share: float) -> Section:
        parts = solvable_parts(energy, self.model.subsystems, self.condensate is not None)
        if parts is None:
            return Section((self._field(energy),), share, exact=False)
        solved = (
            Solved(self._update(part)) if part.linear is None else self._matrices(part) for part in parts
        )
        return Section(tuple(solved), share, commute(parts) and not energy.has(TIME))

    def _field(self, energy: sympy.Expr) -> Field:
        """Gauss–Legendre is not symplectic on a sphere, and lets an energy drift unless that is quadratic.

        The midpoint rule is, if the spins are brought to their spheres before the field is taken: McLachlan,
        Modin and Verdier, Phys. Rev. E 89, 061301 (2014).
        """
        flow, spins = self._flow_of(energy), self.factors[: len(self.model.spin_sites)]
        if not spins or self.model.evolution is not Evolution.STATIC or flow.quadratic:
            return Field(flow.field, _GAUSS_STAGES)
        on_spheres: dict[sympy.Symbol, sympy.Expr] = {}
        for spin, site in zip(spins, self.model.spin_sites, strict=True):
            shrink = sympy.sqrt(site.length / self.action.formula / sum(s**2 for s in spin.variables))
            on_spheres |= {s: s * shrink for s in spin.variables}
        return Field(tuple(rate.xreplace(on_spheres) for rate in flow.field), 1, splitting.EIGHTH_ORDER)

    def _update(self, part: Part) -> Update:
        update = dict(zip(self.variables, self.variables, strict=True))
        meanings = dict(self.meanings)
        for mode in self.model.mode_sites:
            squares = sum(self.meanings[z] ** 2 / self.action.formula for z in mode.components)
            meanings[number_of(mode)] = sympy.Mul(sympy.S.Half, self.action.formula, squares)
        for component, value in part.moved.items():
            (variable,) = self.meanings[component].free_symbols & update.keys()
            unit = self.meanings[component] / variable
            # Term by term, so that the unit cancels where it can.
            terms = sympy.Add.make_args(value.xreplace(meanings))
            update[variable] = sympy.Add(*(term / unit for term in terms))
        return tuple(update.values())

    def _matrices(self, part: Part) -> Matrices:
        flow, size = self._flow_of(part.linear), len(self.variables)
        origin = np.zeros(size)
        slopes = [
            flow.values_at([derivative(rate, z) for z in self.variables], origin) for rate in flow.field
        ]
        rates = np.column_stack([slopes, flow.velocities(origin)])
        blocks = connected(
            frozenset({row, *(column for column, z in enumerate(self.variables) if z in rate.free_symbols)})
            for row, rate in enumerate(flow.field)
            if rate != 0
        )
        return Matrices(
            tuple((tuple(rows), rates[np.ix_(rows, [*rows, size])]) for rows in map(sorted, blocks))
        )

    def _flow_of(self, energy: sympy.Expr) -> ProductFlow:
        return ProductFlow(self.function(energy), self.variables, self.model.parameter_values, (), self)
