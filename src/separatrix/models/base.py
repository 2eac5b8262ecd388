"""What every model offers to the engines."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TypeVar

import sympy

from separatrix.errors import InputError, brief
from separatrix.formulas.from_sympy import read_name
from separatrix.formulas.names import Vocabulary, latex_name
from separatrix.formulas.reading import as_text, read_number
from separatrix.formulas.writing import latex_number, plain_number
from separatrix.models.kinds import Evolution, Factor

#: Why a call that needs a ``strobe_period`` cannot run.
NO_PERIOD = "The model has no period: none was given, or it was set aside since the drive need not repeat."

_Value = TypeVar("_Value")


class Model:
    """A Hamiltonian system: a frozen value that can be compared, hashed and pickled."""

    period: float | None

    @property
    def geometry(self) -> tuple[Factor, ...]:
        """What each degree of freedom lives on."""
        raise NotImplementedError

    @property
    def evolution(self) -> Evolution:
        """How the Hamiltonian depends on time, at these parameter values."""
        raise NotImplementedError

    @property
    def kicked(self) -> bool:
        return self.evolution is Evolution.KICKED

    @property
    def coordinates(self) -> tuple[str, ...]:
        """Names of the phase-space coordinates, all positions before all momenta."""
        raise NotImplementedError

    @property
    def angle_names(self) -> tuple[str, ...]:
        """The coordinates that have period 2π."""
        raise NotImplementedError

    @property
    def strobe_period(self) -> float | None:
        """The period of the kicks or of the drive, if there is one."""
        return self.period

    @property
    def parameter_values(self) -> dict[sympy.Symbol, float]:
        """The value of each parameter symbol that this model's expressions may hold."""
        raise NotImplementedError

    @property
    def default_observables(self) -> tuple[str, str]:
        """A and B where the caller names none."""
        raise NotImplementedError

    @property
    def quanta(self) -> int:
        """The number of bosons, or twice the length of a spin, that stands for 1/ħ; 0 if there is none."""
        return 0

    @property
    def rough_dimension(self) -> float:
        """About how many basis states the ``quanta`` call for. Only its ratio between two sizes counts."""
        return 1.0

    def smaller(self, factor: int) -> "Model":
        """A model like this one with ``factor`` times fewer ``quanta``, on which to time a calculation."""
        return self

    def observable(self, source: object, argument: str = "observable") -> sympy.Expr:
        """Read an observable of this model, or say why it is not one."""
        raise NotImplementedError

    def classical_observable(self, source: object, argument: str = "observable") -> sympy.Expr:
        """Read an observable of this model as a function on phase space."""
        return self.observable(source, argument)

    def observable_label(self, source: object) -> str:
        """The text by which a result records an observable."""
        return as_text(source, "observable")

    def coordinate_name(self, typed: object) -> str:
        """The coordinate that is meant, as ``theta`` by ``θ``; or what was typed, if it is none."""
        typed = typed.strip() if isinstance(typed, str) else typed
        with suppress(InputError):
            return Vocabulary(self.coordinates).find(read_name(typed)) or str(typed)
        return str(typed)

    def describe(self) -> str:
        """The Hamiltonian as it was understood, on one line."""
        return ";  ".join(self._statement(latex=False)) or repr(self)

    def _repr_latex_(self) -> str | None:
        parts = r";\quad ".join(self._statement(latex=True))
        return rf"$\displaystyle {parts}$" if parts else None

    def _statement(self, latex: bool) -> list[str]:
        """The Hamiltonian, then whatever else defines the model."""
        return []


def listed_values(values: Mapping[str, float], latex: bool) -> str:
    """Named numbers as text or LaTeX, as in ``K = 0.6, m = 2``."""
    if latex:
        return r",\ ".join(f"{latex_name(name)} = {latex_number(value)}" for name, value in values.items())
    return ", ".join(f"{name} = {plain_number(value)}" for name, value in values.items())


class FrozenMapping(Mapping[str, _Value]):
    """Named values that cannot change, so that the model which holds them can be hashed."""

    def __init__(self, values: Mapping[str, _Value]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> _Value:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def settle(instance: object, **fields: object) -> None:
    """Store the cleaned fields of a frozen dataclass while it is being built."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def settle_numbers(instance: object, *names: str) -> None:
    """Replace the named fields, which may be formulas such as ``"2^-14"``, by floats."""
    settle(instance, **{name: read_number(getattr(instance, name), name) for name in names})


def positive_number(source: object, argument: str) -> float:
    value = read_number(source, argument)
    if value <= 0:
        raise InputError(f"{argument} must be positive, not {value:g}.")
    return value


def whole_number(source: object, argument: str, least: int = 1, most: int = 2**53) -> int:
    value = source if isinstance(source, int) and type(source) is not bool else read_number(source, argument)
    if not least <= value <= most or value != int(value):
        bounds = f"from {least} to {most}" if value > most else f"of at least {least}"
        raise InputError(f"{argument} must be a whole number {bounds}, not {brief(source)}.")
    return int(value)


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a model such as KickedRotor(K=0.6) or Flow(...), not {brief(model)}."
        )
