"""The symmetries that a model of spins and modes may have, as permutations of number states with phases."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy
from scipy import sparse

from separatrix.models.operators.model import OperatorModel
from separatrix.quantum.spaces.operators.basis import NumberBasis
from separatrix.quantum.spaces.operators.terms import Shift, dynamics_of

_MOST_SECTORS_TIMES_STATES = 2e7  # beyond it, splitting by a conserved number takes seconds

Named = Iterator[tuple[str, sparse.csr_array]]


def symmetries_of(model: OperatorModel, basis: NumberBasis) -> dict[str, sparse.csr_array]:
    """Conserved numbers and parities follow from the terms. The others are for the caller to try."""
    shifts = dynamics_of(model).shifts(len(basis.levels))
    found = dict(_conserved(model, basis, shifts)) | dict(_permutations(model, basis))
    if basis.spins:
        found |= _half_turns(model, basis)
    if basis.spins and len(basis.levels) == 1:  # a kick by a right angle keeps it in a sector of Rx or Ry
        found.setdefault("parity", _phases(basis, [1], 2))
    return found


def _conserved(model: OperatorModel, basis: NumberBasis, shifts: list[Shift]) -> Named:
    sites, spins = len(basis.levels), len(basis.spins)
    names, rows = [site.name for site in model.subsystems], [shift for shift in shifts if any(shift)]
    fixed = [[0] * spins + [1] * len(basis.modes)] * (basis.bosons is not None)
    sectors = 1.0
    # A diagonal Hamiltonian keeps every number, and would have a sector for each state.
    for weights in _charges(rows, fixed) if rows else []:
        values = np.einsum("i,ij", weights, basis.numbers)
        values = values - np.dot(weights[:spins], np.subtract(basis.spins, 1)) / 2
        if (sectors := sectors * (np.ptp(values) + 1)) * basis.size > _MOST_SECTORS_TIMES_STATES:
            break
        fixed.append(weights)
        yield _sum_written(weights, model.populations), _diagonal(values)
    for weights in _parities(rows, fixed, sites):
        members = " ".join(name for name, weight in zip(names, weights, strict=True) if weight)
        yield "parity" if all(weights) else f"parity of {members}", _phases(basis, weights, 2)
    if (order := math.gcd(*map(sum, rows))) > 2:
        yield "rotation", _phases(basis, [1] * sites, order)


def _charges(shifts: list[Shift], fixed: list[list[int]]) -> list[list[int]]:
    """The whole-numbered weights of the sums that no shift changes, apart from those that are ``fixed``."""
    found = list(fixed)
    for vector in sympy.Matrix(shifts).nullspace():
        weights = [int(each) for each in vector * sympy.ilcm(1, *(each.q for each in vector))]
        if np.linalg.matrix_rank([*found, weights]) > len(found):
            found.append([each * (1 if next(filter(None, weights)) > 0 else -1) for each in weights])
    return found[len(fixed) :]


def _parities(shifts: list[Shift], fixed: list[list[int]], sites: int) -> list[list[int]]:
    """The same modulo two, by elimination on sets of sites as bits. The set of all comes first."""

    def bits(weights: Sequence[int]) -> int:
        return sum(weight % 2 << site for site, weight in enumerate(weights))

    kept, everything = [1 << site for site in range(sites)], bits([1] * sites)
    for shift in map(bits, shifts):
        odd = [members for members in kept if (members & shift).bit_count() % 2]
        kept = [members for members in kept if members not in odd] + [each ^ odd[0] for each in odd[1:]]
    candidates = [everything] * all(sum(shift) % 2 == 0 for shift in shifts) + kept
    spanned: list[int] = []
    found = []
    for place, members in enumerate([*map(bits, fixed), *candidates]):
        rest = members
        for other in spanned:
            rest = min(rest, rest ^ other)
        if rest:
            spanned.append(rest)
            found += [[members >> site & 1 for site in range(sites)]] * (place >= len(fixed))
    return found


def _permutations(model: OperatorModel, basis: NumberBasis) -> Named:
    """Of the spins among themselves and of the modes among themselves, in the order of their listing."""
    groups = np.split(np.arange(len(basis.levels)), [len(basis.spins)])
    longest = max(map(len, groups))
    moves = {"translation": lambda group: np.roll(group, 1)} if longest > 2 else {}
    moves |= {"reflection": np.flip} if longest > 1 else {}
    for name, move in moves.items():
        order = np.concatenate([move(group) for group in groups])
        if tuple(np.take(basis.levels, order)) == basis.levels:
            yield name, _permutation(basis, basis.numbers[order])


def _half_turns(model: OperatorModel, basis: NumberBasis) -> dict[str, sparse.csr_array]:
    """Of all spins together, about x and about y. The first exchanges the modes of a pair."""
    numbers, count = basis.numbers.copy(), len(basis.spins)
    numbers[:count] = np.array(basis.spins)[:, None] - 1 - numbers[:count]
    flip, signs = _permutation(basis, numbers), _phases(basis, [1] * count + [0] * len(basis.modes), 2)
    return {"reflection" if model.is_pair else "Rx": flip, "Ry": flip @ signs}


def _permutation(basis: NumberBasis, images: Any) -> sparse.csr_array:
    places = basis.index(images), np.arange(basis.size)
    return sparse.csr_array((np.ones(basis.size), places), shape=(basis.size, basis.size))


def _phases(basis: NumberBasis, weights: Sequence[int], order: int) -> sparse.csr_array:
    roots = np.array([1.0, -1.0]) if order == 2 else np.exp(2j * np.pi * np.arange(order) / order)
    return _diagonal(roots[np.einsum("i,ij", weights, basis.numbers) % order])


def _diagonal(values: Any) -> sparse.csr_array:
    matrix = sparse.diags_array(values, format="csr")
    matrix.eliminate_zeros()
    return matrix


def _sum_written(weights: Sequence[int], names: Sequence[str]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight)} ' * (abs(weight) != 1)}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    return " ".join(terms).removeprefix("+ ")
