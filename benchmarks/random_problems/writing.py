"""Writes a drawn model as the Python text that states it to the library, in the model's units."""

from collections.abc import Sequence

from benchmarks.random_problems.hamiltonians import Model, Term
from benchmarks.random_problems.spins_and_bosons import Bosons, Mode, Spin


def number(value: float) -> float:
    """Without the last digits that a change of units leaves."""
    return float(f"{value:.15g}")


def call(name: str, *arguments: str, **keywords: object) -> str:
    """The arguments are text already. Keywords without a value are left out."""
    given = [f"{key}={value}" for key, value in keywords.items() if value]
    return f"sx.{name}({', '.join([*arguments, *given])})"


class Writer:
    """With ``named``, numbers become parameters, so that models of one shape share a classical kernel."""

    def __init__(self, model: Model, named: bool = False) -> None:
        self.model, self.named, self.parameters = model, named, {}
        self.is_matrix = model.freedoms[0].stated_as == "MatrixModel"

    def _number(self, value: float) -> str:
        if not self.named:
            return f"({number(value)})" if value < 0 else str(number(value))
        name = f"c{len(self.parameters) + 1}"
        self.parameters[name] = number(value)
        return name

    def _over(self, name: str, unit: float) -> str:
        return name if unit == 1 else f"({name}/{unit})"

    def _term(self, term: Term, unit: float) -> str:
        size, factors = term.coefficient * unit, [operator.text for operator in term.operators]
        if term.difference_power:
            factors = [f"({' - '.join(factors)})^{term.difference_power}"]
        if term.is_complex:
            factor = self._number(size.real)
            factor = f"({factor} + {self._number(size.imag)}*i)" if size.imag else factor
            return f"({'*'.join([factor, *factors])} + h.c.)"
        return "*".join(factors if size == 1 else [self._number(size), *factors])

    def sum(self, terms: Sequence[Term], unit: float = 1.0) -> str:
        units = {"q": self.model.units.length, "p": self.model.units.momentum}
        names = {x + label: self._over(x + label, units[x]) for x in "qp" for label in ("", "1", "2")}
        return " + ".join(self._term(term, unit) for term in terms).format(**names)

    def argument(self, terms: Sequence[Term], unit: float = 1.0) -> str:
        text = self.sum(terms, unit)
        return text if self.is_matrix else repr(text)

    def drive(self) -> str:
        numbers = {name: self._number(value) for name, value in self.model.drive.numbers.items()}
        return self.model.drive.template.format(t=self._over("t", self.model.units.time), **numbers)


def observable_text(model: Model, observable: Term) -> str:
    return Writer(model).argument([observable])


def model_text(model: Model, named: bool = False) -> str:
    writer, units, freedoms = Writer(model, named), model.units, model.freedoms
    period = model.period and model.period * units.time
    kick = model.kick_period and writer.argument(model.forcing, units.action)
    steady = writer.sum(model.steady, units.energy)
    if writer.is_matrix:
        drives = model.drive and f"[({writer.sum(model.forcing, units.energy)}, {writer.drive()!r})]"
        return call("MatrixModel", steady, drives=drives, kick=kick, period=period)
    if model.drive:
        steady += f" + {writer.drive()}*({writer.sum(model.forcing, units.energy)})"
    common = {"parameters": writer.parameters, "period": period}
    if freedoms[0].stated_as == "Flow":
        angles = [x + freedom.label for freedom in freedoms for x in freedom.angles]
        if kick:
            return call("KickedMap", repr(steady), kick, angles=angles, **common)
        return call("Flow", repr(steady), angles=angles, **common)
    if isinstance(bosons := freedoms[0], Bosons):
        space = {"modes": [f"a{i + 1}" for i in range(bosons.modes)], "particles": bosons.particles}
    else:
        spins = {each.name: each.j for each in freedoms if isinstance(each, Spin)}
        space = {"spins": spins, "modes": [each.name for each in freedoms if isinstance(each, Mode)]}
    return call("OperatorModel", repr(steady), **space, kick=kick, **common)
