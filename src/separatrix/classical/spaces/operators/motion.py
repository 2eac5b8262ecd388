"""The classical motion of an ``OperatorModel``: static, driven or kicked.

The Hamiltonian is the Weyl symbol of the operator. Where it is a sum of parts with known flows (see
``parts``), a step composes those flows with the weights of Blanes and Moan. Otherwise its vector field is
integrated by an implicit method. A kicked model takes two such *sections* in each period: the flow of the
kick for unit time, and then that of H for the period.
"""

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
from separatrix.models.operators.states import centre_of
from separatrix.numerics import splitting
from separatrix.numerics.arrays import Array
from separatrix.numerics.calculus import derivative
from separatrix.numerics.splitting import Composition

_LOOSEST = 1e-4  # the tolerance down to which the fourth order takes less work than the sixth
# The longest step times the fastest rate. Exact parts allow any step, but crossings are sought step by step.
_LONGEST_STEP = 4.0
_PROBES = 8  # points all over the spheres, so that a rate does not vanish at a special one
_DIFFERENCE = 2.0**-16  # the gap of a central difference, over the state's size: near ∛(rounding)
_IMPLICIT_ORDER = 8  # of Gauss–Legendre steps with half as many stages, and of the composed midpoint rule
_ITERATIONS = 12  # assumed for each implicit stage, only to state the method's cost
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
        """Zero: curvatures serve to weigh positions against momenta, which here have one scale."""
        return np.zeros(states.shape)

    def error_weights(self, curvature: Array, shortest: float, longest: float) -> Array:
        return np.ones(len(self.variables))

    def longest_step(self, rate: float) -> float:
        return _LONGEST_STEP / rate if rate else math.inf

    def fastest_rate(self, states: Array, time: float) -> float:
        """The largest norm of the linearised motion, or the rate of a drive if that is faster.

        It is taken at the states and at random points of the spheres. A condensate is seen from the frame
        that turns with its common phase, since nothing can observe that turning.
        """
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
    """The phase space of an ``OperatorModel``, with its motion."""

    model: OperatorModel

    @cached_property
    def hamiltonian(self) -> Hamiltonian | None:
        """H in canonical coordinates, which only free modes have. A kick is spread over its period."""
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
        scale = math.sqrt(self.condensate.squares.value if self.condensate else 2)
        return np.array(centre_of(self.model, state, scale))

    def framed_for(self, state: Any) -> ProductSpace:
        """Make the frames smooth at a packet's centre. A kicked pair keeps those of a ``KickedDimer``."""
        if not isinstance(state, Packet) or (self.model.is_pair and self.model.kicked):
            return self
        return self.framed_about(self.embed(self.centre(state)[:, None]))

    def splitting(self, tolerance: float) -> Composition:
        """Choose the weights that compose the parts, and state the method's name, order and cost."""
        weights = splitting.S6 if tolerance > _LOOSEST else splitting.S10
        methods = []  # the name, order and cost of each section that is not exact
        for section in self.sections:
            if isinstance(field := section.parts[0], Field):
                name = "Gauss-Legendre" if field.stages > 1 else "composed spherical midpoint"
                cost = _ITERATIONS * field.stages * len(field.shares)
                methods.append((f"{name} {_IMPLICIT_ORDER}", _IMPLICIT_ORDER, cost))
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
        """The flow of ``energy`` for a ``share`` of each step: in exact parts, or else as a field."""
        parts = solvable_parts(energy, self.model.subsystems, self.condensate is not None)
        if parts is None:
            return Section((self._field(energy),), share, exact=False)
        solved = (
            Solved(self._update(part)) if part.linear is None else self._matrices(part) for part in parts
        )
        return Section(tuple(solved), share, commute(parts) and not energy.has(TIME))

    def _field(self, energy: sympy.Expr) -> Field:
        """The vector field of ``energy``, and the implicit method that is to integrate it.

        Gauss–Legendre is not symplectic on a sphere, and lets an energy drift unless that is quadratic. The
        midpoint rule is, if the spins are brought to their spheres before the field is taken: McLachlan,
        Modin and Verdier, Phys. Rev. E 89, 061301 (2014).
        """
        flow, spins = self._flow_of(energy), self.factors[: len(self.model.spin_sites)]
        if not spins or self.model.evolution is not Evolution.STATIC or flow.quadratic:
            return Field(flow.field, _IMPLICIT_ORDER // 2)
        on_spheres: dict[sympy.Symbol, sympy.Expr] = {}
        for spin, site in zip(spins, self.model.spin_sites, strict=True):
            shrink = sympy.sqrt(site.length / self.action.formula / sum(s**2 for s in spin.variables))
            on_spheres |= {s: s * shrink for s in spin.variables}
        return Field(tuple(rate.xreplace(on_spheres) for rate in flow.field), 1, splitting.EIGHTH_ORDER)

    def _update(self, part: Part) -> Update:
        """Rewrite a part's flow, which is in the model's own components, in the scaled variables."""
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
        """Give a linear part as dx/dt = Ax + b, in blocks of the variables that it couples."""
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
