"""The names of a canonical model's coordinates: its own, or q and p as its formulas number them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from separatrix.errors import InputError, brief
from separatrix.formulas.from_sympy import read_name
from separatrix.formulas.functions import RESERVED
from separatrix.formulas.names import Vocabulary, without_underscores
from separatrix.formulas.reading import Formula, names_in, require_clear_names

MAX_FREEDOMS = 32
STANDARD_NAME = re.compile(r"[qp]([1-9][0-9]{0,5})?")
# Past the limit, so that a model which exceeds it is told so.
_CANDIDATES = tuple(f"{letter}{index or ''}" for letter in "qp" for index in range(4 * MAX_FREEDOMS))
# A coordinate can be a dimension of a result, beside these.
_USED_BY_RESULTS = ("time", "coordinate", "density", "norm", "converged", "exponent")
_MOMENTUM = re.compile(r"[pP](?:[0-9]*|[xyzr]|theta|phi)")
_ACTION = re.compile(r"[IJL](?:[0-9]*|[xyz]|theta|phi)")
_ANGLE = re.compile(r"(?:var)?(?:theta|phi)[0-9]*")
_EXAMPLE = "all positions and then all momenta, as in ['x', 'y', 'px', 'py']"


class StandardCoordinates(tuple[str, ...]):
    """Coordinates that were not named. ``dataclasses.replace`` hands them back, and they are counted anew."""


UNNAMED = StandardCoordinates()


@lru_cache(maxsize=256)
def standard_coordinates(
    formulas: tuple[tuple[str, Formula], ...], parameters: tuple[str, ...]
) -> StandardCoordinates:
    """``q, p``, or ``q1, q2, …, p1, p2, …`` up to the highest number that the formulas use."""
    vocabulary = Vocabulary((*_CANDIDATES, "t", *parameters), _CANDIDATES)
    names: set[str] = set()
    for argument, formula in formulas:
        require_clear_names(formula, argument, vocabulary)
        names |= names_in(formula, argument, vocabulary)
    indices = {int(match[1] or 0) for name in names if (match := STANDARD_NAME.fullmatch(name))}
    if any(re.fullmatch("[qp]_?0", name) for name in names - {*parameters}) and 0 not in indices:
        raise InputError("Number the freedoms from 1, or name them in coordinates, as in ['q0', 'p0'].")
    if indices <= {0}:
        return StandardCoordinates(("q", "p"))
    if 0 in indices:
        raise InputError(
            "Write q and p for one degree of freedom, and q1, p1, q2, p2, … for several. "
            "q(2) and q[2] are q2; the product is q*2."
        )
    if max(indices) > MAX_FREEDOMS:
        raise InputError(f"The model has {max(indices)} degrees of freedom; the limit is {MAX_FREEDOMS}.")
    if missing := set(range(1, max(indices))) - indices:
        raise InputError(f"Neither q{min(missing)} nor p{min(missing)} occurs: number the freedoms from 1.")
    return StandardCoordinates(f"{letter}{index + 1}" for letter in "qp" for index in range(max(indices)))


def own_coordinates(source: object, parameters: Iterable[str]) -> tuple[str, ...]:
    """Read a user's coordinates: positions and then momenta, or a mapping from the one to the other."""
    if isinstance(source, str):
        source = source.replace(",", " ").split()
    elif isinstance(source, Mapping):
        source = [*source, *source.values()]
    is_flat = isinstance(source, Sequence) and not any(isinstance(name, list | tuple) for name in source)
    if not isinstance(source, Sequence) or not is_flat or not source or len(source) % 2:
        raise InputError(f"coordinates must list {_EXAMPLE}, not {brief(source)}.")
    if len(source) > 2 * MAX_FREEDOMS:
        raise InputError(f"The model has {len(source) // 2} degrees of freedom; the limit is {MAX_FREEDOMS}.")
    names = tuple(map(read_name, source))
    for name in names:
        if name in RESERVED or name in _USED_BY_RESULTS:
            raise InputError(f"{name!r} cannot name a coordinate: formulas or results already use it.")
        if names.count(name) > 1 or name in parameters:
            raise InputError(f"{name!r} is given twice among the coordinates and parameters.")
    if names == ("phi", "z"):
        raise InputError("The pair phi, z marks a spin in results and pictures. Rename one, as in phi, Lz.")
    if _looks_misordered(names):
        half = len(names) // 2
        pairs = ", ".join(f"{p} the momentum of {q}" for q, p in zip(names[:half], names[half:], strict=True))
        raise InputError(f"coordinates = {list(names)} would make {pairs}. List {_EXAMPLE}.")
    return names


def _label(name: str) -> str:
    """What tells one freedom from another: the 2 of theta2, the a of xa, the phi of Lphi."""
    found = re.search(r"[0-9]+$|(?<=^[qxpPIJL])(?!hi$|si$).+", name)
    return found[0] if found else ""


def _looks_misordered(names: tuple[str, ...]) -> bool:
    """Whether the names themselves say that they pair otherwise, which would be another Hamiltonian."""
    names, half = tuple(map(without_underscores, names)), len(names) // 2
    for index, name in enumerate(names):
        # By its name, the momentum of x is px or else p, and that of q2 is p2.
        likely = [f"p{name}", f"P{name}", re.sub("^[qx](?=[0-9]*$)", "p", name)]
        found = [momentum for momentum in likely if momentum != name and momentum in names]
        if found and names.index(found[0]) != index + half:
            return True
    positions = names[:half]
    for position, momentum in zip(positions, names[half:], strict=True):
        # A wave number k is a momentum too, so that p before it may well be a position.
        if _MOMENTUM.fullmatch(position) and not _MOMENTUM.fullmatch(re.sub("^k", "p", momentum)):
            return True
        if _ACTION.fullmatch(position) and _ANGLE.fullmatch(momentum):
            return True
        owners = [name for name in positions if _label(momentum) in (name, _label(name) or name)]
        if owners and position not in owners:
            return True
    even, odd = ({name.rstrip("0123456789") for name in names[first::2]} for first in (0, 1))
    return half > 1 and len(even) == len(odd) == 1 and even != odd
