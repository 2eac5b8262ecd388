"""What a study or a flag may name, and what each of those takes.

Only the package's public names can be reached, and their signatures say which keys they have.
"""

from __future__ import annotations

import dataclasses
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, Literal

import separatrix
from separatrix.errors import InputError, brief
from separatrix.formulas.from_sympy import read_name
from separatrix.formulas.names import Vocabulary
from separatrix.formulas.reading import names_in, read_number
from separatrix.formulas.spelling import choose, hint, match
from separatrix.models.base import Model, whole_number
from separatrix.studies.ranges import read_numbers

Role = Literal["model", "state", "method", "measure"]
Kind = Literal["whole", "real", "truth", "text", "names", "array", "table", "result", "object", "any"]

_KIND_BY_NAME: dict[str, Kind] = {
    **dict.fromkeys(("model", "perturbed", "state", "method"), "object"),
    **dict.fromkeys(("times", "start", "starts", "guess", "orbit", "points"), "array"),
    **dict.fromkeys(("result", "quantum", "classical", "exponents"), "result"),
    **dict.fromkeys(("angles", "coordinates"), "names"),
    "A": "text",
    "B": "text",
}
# The first kind that a word of the annotation belongs to.
_KIND_BY_ANNOTATION: dict[Kind, set[str]] = {
    "result": {"Dataset"},
    "table": {"Mapping", "dict"},
    "array": {"ArrayLike", "NDArray", "ndarray", "Sequence", "Iterable", "tuple", "list"},
    "text": {"str", "Formula", "Literal"},
    "real": {"float"},
    "whole": {"int"},
    "truth": {"bool"},
}
# Listed so that a slip in one is refused before any work, not when its turn comes.
_CHOICES = {
    ("classical_otoc", "average"): ("mean", "log"),
    ("stability_trace", "average"): ("rms", "abs", "signed", "log"),
    ("theory.mapping", "variant"): ("refined", "published"),
    ("theory.effective_exponent", "cycle"): ("lhl", "hlh"),
}
# One call takes the whole list, and gives it a dimension itself.
_TAKES_A_LIST = {("generalised_lyapunov", "k")}
_RETURNS = re.compile(r"\b(Dataset|DataArray)\b|^(<class ')?(float|str)('>)?$")
_NO_MEASURES = {"load"}


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    required: bool
    choices: tuple[str, ...] = ()

    def read(self, value: Any, argument: str) -> Any:
        """A value as typed, turned into what the call takes."""
        if self.name == "times":
            return read_numbers(value, argument)
        if self.choices:
            return choose(value, self.choices, argument)
        match self.kind:
            case "real":
                return read_number(value, argument)
            case "whole":
                return whole_number(value, argument, -(2**128), 2**128)
            case "truth":
                if str(value).lower() not in ("true", "false"):
                    raise InputError(f"{argument} must be true or false, not {brief(value)}.")
                return str(value).lower() == "true"
            case "names" if isinstance(value, str):
                return value.replace(",", " ").split()
            case "array":
                return _read_array(value, argument)
            case "any" if isinstance(value, str):
                try:
                    return read_number(value, argument)
                except InputError:
                    return value
        return value


def _read_array(value: Any, argument: str, depth: int = 0) -> Any:
    if isinstance(value, list) and depth < 3:
        return [_read_array(part, argument, depth + 1) for part in value]
    if isinstance(value, Mapping) or (isinstance(value, str) and re.search("[:,]", value)):
        return read_numbers(value, argument)
    return value if type(value) is int else read_number(value, argument)


def resolve(name: str) -> Any:
    """The public object of a name that `find` gave."""
    return reduce(getattr, name.split("."), separatrix)


def _role_of(name: str) -> Role | None:
    target = resolve(name)
    if not inspect.isclass(target):
        returns = str(inspect.signature(target).return_annotation) if callable(target) else ""
        return "measure" if _RETURNS.search(returns) and name not in _NO_MEASURES else None
    if issubclass(target, Model):
        return "model"
    if name.endswith("State"):
        return "state"
    return "method" if dataclasses.is_dataclass(target) and "." not in name else None


def _public_names(role: Role, *, with_theory: bool) -> list[str]:
    names = list(resolve("__all__"))
    if role == "measure" and with_theory:
        names += [f"theory.{name}" for name in resolve("theory.__all__")]
    return [name for name in names if name.rpartition(".")[2][0].islower() == (role == "measure")]


def is_quantum(name: str) -> bool:
    """Whether a public function or method belongs to the quantum engine."""
    return bool(inspect.unwrap(resolve(name)).__module__.startswith("separatrix.quantum"))


def names_of(role: Role) -> list[str]:
    """All public names that can play this role. This imports them all."""
    return [name for name in _public_names(role, with_theory=True) if _role_of(name) == role]


def find(role: Role, name: object) -> str:
    """The public name that is meant, in any letter case."""
    found = match(str(name), _public_names(role, with_theory="." in str(name)))
    if found is not None and _role_of(found) == role:
        return found
    return choose(name, names_of(role), role)


@cache
def parameters_of(name: str) -> dict[str, Parameter]:
    """The keys that a public class or function takes."""
    parameters = {}
    for key, declared in inspect.signature(resolve(name)).parameters.items():
        if declared.kind in (declared.VAR_POSITIONAL, declared.VAR_KEYWORD):
            continue
        words = set(re.findall(r"\w+", str(declared.annotation)))
        kinds = [kind for kind, marks in _KIND_BY_ANNOTATION.items() if marks & words]
        if {"float", "str"} <= words and kinds[0] == "text":
            kinds = ["any"]
        if (name, key) in _TAKES_A_LIST:
            kinds = ["array"]
        kind = _KIND_BY_NAME.get(key, kinds[0] if kinds else "any")
        parameters[key] = Parameter(
            key, kind, declared.default is declared.empty, _CHOICES.get((name, key), ())
        )
    return parameters


def name_keys(name: str, given: Mapping[str, Any], supplied: Iterable[str] = ()) -> dict[str, Any]:
    """`given` under the keys that `name` declares; refuses unknown, repeated and missing ones.

    For a model stated by a formula, any other key that the formulas use is one of its `parameters`.
    """
    declared = parameters_of(name)
    named: dict[str, Any] = {}
    own = {}
    for key, value in given.items():
        found = match(key, declared)
        if found is None and "parameters" in declared and _is_used(key, given):
            own[key] = value
        elif found is None:
            unused = ", and no formula uses that name" if "parameters" in declared else ""
            raise InputError(f"{name} has no key {brief(key)}{unused}.{hint(key, declared)}")
        elif found in named:
            raise InputError(f"{name} is given {found} twice, in two spellings.")
        else:
            named[found] = value
    if own:
        listed = named.get("parameters", {})
        if not isinstance(listed, Mapping) or own.keys() & listed.keys():
            raise InputError(f"Give each parameter of {name} once: as a key, or in the table parameters.")
        named["parameters"] = {**listed, **own}
    missing = [key for key, kind in declared.items() if kind.required and key not in {*named, *supplied}]
    if missing:
        raise InputError(f"{name} needs {' and '.join(missing)}. It takes {', '.join(declared)}.")
    return named


def _is_used(key: str, given: Mapping[str, Any]) -> bool:
    values = [item for value in given.values() for item in (value if isinstance(value, list) else [value])]
    formulas = [value for value in values if isinstance(value, str)]
    try:
        name = read_name(key)
    except InputError:
        return False
    return any(name in names_in(formula, key, Vocabulary((name,))) for formula in formulas)


def build(role: Role, name: object, settings: Mapping[str, Any]) -> Any:
    """A model, state or method from its name and its settings as typed."""
    found = find(role, name)
    declared = parameters_of(found)
    maker: Callable[..., Any] = resolve(found)
    named = name_keys(found, settings)
    # Such a period may be a formula in the model's parameters, which the model reads itself.
    as_typed = {"period"} if "parameters" in declared else set()
    return maker(**{k: v if k in as_typed else declared[k].read(v, k) for k, v in named.items()})
