"""The spins and modes of an operator model, and the names that its formulas and results give them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from separatrix.errors import InputError, brief
from separatrix.formulas.from_sympy import read_name
from separatrix.formulas.functions import RESERVED
from separatrix.formulas.names import symbol
from separatrix.formulas.operators.algebra import Polynomial
from separatrix.formulas.operators.grammar import DAGGER
from separatrix.formulas.operators.sites import Mode, Site, Spin
from separatrix.formulas.reading import read_number
from separatrix.models.base import FrozenMapping

MAX_SITES = 64


@dataclass(frozen=True, eq=False)
class Naming:
    """The sites of a model, and the names of their operators and coordinates."""

    #: The spins, and then the modes.
    sites: tuple[Site, ...]
    #: Every operator that a formula may name.
    operators: Mapping[str, Polynomial]
    coordinates: tuple[str, ...]
    #: For each site, the observable that stands for it: Jz, or its number of bosons.
    populations: tuple[str, ...]


def read_spins(spins: object) -> FrozenMapping[float]:
    """Check the argument ``spins``, and give the length of each spin by its cleaned name."""
    if not isinstance(spins, Mapping):
        raise InputError(f"spins must map names to lengths, as in {{'J': 20}}, not {brief(spins)}.")
    names = _read_names(list(spins), "spins")
    lengths = [spin_length(value, f"The length of the spin {name}") for name, value in spins.items()]
    for name, length in zip(names, lengths, strict=True):
        if _is_pauli(name) and length != 1 / 2:
            raise InputError(
                f"A spin named {name} has the Pauli matrices, and so the length 1/2, not {length:g}. "
                "Give a longer spin another name."
            )
    return FrozenMapping(dict(zip(names, lengths, strict=True)))


def _is_pauli(spin: str) -> bool:
    """Whether the spin is named sigma, sigma1 or the like, so that its components are Pauli matrices."""
    return bool(re.match("sigma(?![a-z])", spin))


def spin_length(source: object, argument: str) -> float:
    length = read_number(source, argument)
    if length <= 0 or not (2 * length).is_integer():
        raise InputError(f"{argument} must be a positive multiple of 1/2, not {length:g}.")
    return length


def read_modes(modes: object) -> tuple[str, ...]:
    """Check the argument ``modes``: a list of names, or one text with commas or spaces between them."""
    listed = modes.replace(",", " ").split() if isinstance(modes, str) else modes
    if not isinstance(listed, Sequence):
        advice = " The cutoffs are chosen for you." if isinstance(modes, Mapping) else ""
        raise InputError(f"modes must be a list of names, as in ['a', 'b'], not {brief(modes)}.{advice}")
    return _read_names(listed, "modes")


def _read_names(listed: Sequence[object], argument: str) -> tuple[str, ...]:
    if len(listed) > MAX_SITES:
        raise InputError(f"{argument} lists {len(listed)} names; the limit is {MAX_SITES}.")
    names = tuple(map(read_name, listed))
    for name in names:
        if name in (*RESERVED, "dag") or name.lower() in RESERVED:
            raise InputError(f"{name!r} cannot name one of the {argument}: formulas already use it.")
        if names.count(name) > 1:
            raise InputError(f"{argument} lists {name!r} twice.")
    return names


def length_name(spin: str) -> str:
    """The name of a spin's length: ``j`` for the spin ``J``.

    Where that name is taken, the length gets one that cannot be typed: a formula's t is the time, its i is
    √−1, and its σ would mean σ₋.
    """
    return f"length {spin}" if spin.lower() in (*RESERVED, "i") or _is_pauli(spin) else spin.lower()


@lru_cache(maxsize=64)
def named_sites(spins: tuple[str, ...], modes: tuple[str, ...], scalars: tuple[str, ...]) -> Naming:
    """Make a site for each spin and mode, and name its operators and coordinates.

    ``scalars`` are the names of the parameters and of the spins' lengths. No operator may share one.
    """
    needed = [*scalars, *modes, *(spin + axis for spin in spins for axis in "xyz")]
    for name in needed:
        if needed.count(name) > 1:
            raise InputError(
                f"{name!r} would name two things among the parameters, spins and modes. Rename one."
            )
    sites: list[Site] = []
    operators: dict[str, Polynomial] = {}
    offered: dict[str, Polynomial] = {}  # other spellings, which hold only where the name is free
    pairs, populations = [], []
    for name in spins:
        scale, half = (2, "/2") if _is_pauli(name) else (1, "")
        variables = tuple(symbol(name + axis + half) for axis in "xyz")
        spin = Spin(len(sites), name, variables, symbol(length_name(name)))
        up, down = spin.raising, spin.raising.adjoint()
        components = {axis: value.scaled(scale) for axis, value in zip("xyz", spin.operators, strict=True)}
        operators |= {name + mark: value for mark, value in {**components, "+": up, "-": down}.items()}
        offered |= {f"{name}p": up, f"{name}m": down}
        if numbered := re.fullmatch(r"(\D+?)_?(\d+)", name):  # Sx1 for S1x
            offered |= {numbered[1] + axis + numbered[2]: value for axis, value in components.items()}
        suffix = f"_{name}" if len(spins) > 1 else ""
        offered[f"z{suffix}"] = spin.operators[2].scaled(1 / spin.length)
        sites.append(spin)
        pairs.append((f"phi{suffix}", f"z{suffix}"))
        populations.append(f"{name}z{half}")
    labels = [name.partition("_")[2] for name in modes]
    for name, suffix in zip(modes, _suffixes(modes, needed), strict=True):
        mode = Mode(len(sites), name, (symbol(f"q{suffix}"), symbol(f"p{suffix}")))
        up, down = mode.raising, mode.raising.adjoint()
        operators |= {name: down, name + DAGGER: up, f"n{suffix}": up * down}
        operators |= dict(zip(map(str, mode.components), mode.operators, strict=True))
        offered[f"n_{name}"] = up * down
        if (label := name.partition("_")[2]) and labels.count(label) == 1:  # n_L for b_L
            offered.setdefault(f"n_{label}", up * down)
        sites.append(mode)
        pairs.append((f"q{suffix}", f"p{suffix}"))
        populations.append(f"n{suffix}")
    operators |= {name: value for name, value in offered.items() if name not in (*needed, *operators)}
    positions, momenta = zip(*pairs, strict=True)
    return Naming(tuple(sites), operators, (*positions, *momenta), tuple(populations))


def _suffixes(modes: tuple[str, ...], taken: list[str]) -> list[str]:
    """What follows q, p and n: nothing for a lone mode, the 2 of a2, or else the mode's name."""
    numbers = [found[0] for name in modes if (found := re.search(r"\d+$", name))]
    choices = [numbers] if len(set(numbers)) == len(modes) else []
    if len(modes) == 1:
        choices.append([""])
    for suffixes in [*choices, [f"_{name}" for name in modes]]:
        clashes = [letter + suffix for letter in "qpn" for suffix in suffixes if letter + suffix in taken]
        if not clashes:
            return suffixes
    raise InputError(f"{clashes[0]!r} cannot name a parameter or a mode: it belongs to a mode already.")
