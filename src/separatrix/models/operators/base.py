"""What the engines ask of any model of spins and bosons: an ``OperatorModel``, a kicked top or a dimer.

A *site* is one spin or one bosonic mode.
"""

import math

from separatrix.errors import InputError, brief
from separatrix.formulas.operators.sites import Mode, Site, Spin
from separatrix.models.base import Model
from separatrix.models.kinds import Factor


class SpinBosonModel(Model):
    """A model whose phase space has a sphere for each spin and a plane for each mode, with ħ = 1."""

    @property
    def subsystems(self) -> tuple[Site, ...]:
        """The sites that the engines work on: the spins, and then the modes."""
        raise NotImplementedError

    @property
    def populations(self) -> tuple[str, ...]:
        """The name of each spin's Jz, and then of each mode's number of bosons."""
        raise NotImplementedError

    @property
    def shared_bosons(self) -> int | None:
        """The fixed number of bosons on the ``mode_sites``, if there is one."""
        return None

    @property
    def spin_sites(self) -> tuple[Spin, ...]:
        return tuple(site for site in self.subsystems if isinstance(site, Spin))

    @property
    def mode_sites(self) -> tuple[Mode, ...]:
        return tuple(site for site in self.subsystems if isinstance(site, Mode))

    @property
    def spin_lengths(self) -> tuple[float, ...]:
        """The length j of each of the ``spin_sites``."""
        return tuple(self.parameter_values[site.length] for site in self.spin_sites)

    @property
    def geometry(self) -> tuple[Factor, ...]:
        return tuple(Factor.SPHERE if isinstance(site, Spin) else Factor.MODE for site in self.subsystems)

    @property
    def angle_names(self) -> tuple[str, ...]:
        return self.coordinates[: len(self.spin_sites)]

    @property
    def quanta(self) -> int:
        return self.shared_bosons or round(2 * max(self.spin_lengths, default=0))

    @property
    def rough_dimension(self) -> float:
        """Count 2j states for each spin, and ``quanta`` for each mode whose number of bosons is free."""
        free_modes = len(self.mode_sites) - (1 if self.shared_bosons else 0)
        return math.prod([2 * j for j in self.spin_lengths] + [self.quanta or 1.0] * free_modes)

    def _constant_error(self, source: object, argument: str) -> InputError:
        example = self.default_observables[0]
        return InputError(f"{argument} = {brief(source)} is constant. Use an observable such as {example}.")
