"""Spins and modes: their elementary operators, and the classical variables that stand for them."""

from dataclasses import dataclass
from typing import TypeAlias

import sympy

from separatrix.formulas.operators.algebra import Complex, Polynomial, Word

_HALF, _ROOT_HALF = sympy.S.Half, sympy.sqrt(sympy.S.Half)


@dataclass(frozen=True)
class _Site:
    """What a spin and a mode share: a place among the model's sites, a name, and classical variables."""

    index: int
    name: str
    components: tuple[sympy.Symbol, ...]

    @property
    def raising(self) -> Polynomial:
        return Polynomial.of(Word(self.index, isinstance(self, Spin), raising=1))


@dataclass(frozen=True)
class Spin(_Site):
    """The classical spin has the ``components`` Jx, Jy and Jz, and the length j."""

    #: j, as a parameter's symbol.
    length: sympy.Symbol

    @property
    def operators(self) -> tuple[Polynomial, ...]:
        """The operators Jx, Jy and Jz."""
        up, down = self.raising, self.raising.adjoint()
        height = Polynomial.of(Word(self.index, True, height=1))
        return (up + down).scaled(_HALF), (down - up).scaled(Complex(imag=_HALF)), height

    @property
    def raising_symbol(self) -> Complex:
        """The classical value of J₊, which is Jx + iJy."""
        return Complex(*self.components[:2])


class Mode(_Site):
    """The classical mode has the ``components`` q and p, with a = (q + ip)/√2."""

    @property
    def operators(self) -> tuple[Polynomial, ...]:
        """The operators q and p."""
        up, down = self.raising, self.raising.adjoint()
        return (up + down).scaled(_ROOT_HALF), (up - down).scaled(Complex(imag=_ROOT_HALF))

    @property
    def raising_symbol(self) -> Complex:
        """The classical value of a†, which is (q − ip)/√2."""
        return Complex(self.components[0], -self.components[1]).scaled(_ROOT_HALF)


Site: TypeAlias = Spin | Mode
