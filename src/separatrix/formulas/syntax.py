"""A formula as it was written: no algebra is done on it, and products keep their order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import sympy

MAX_LENGTH = 10_000  # characters of text, or parts of a SymPy expression
MAX_NESTING = 32  # brackets, powers and calls inside each other
MAX_DIGITS = 100  # of one number


class Unreadable(Exception):
    """Why a formula cannot be read. ``reading`` adds which formula it was."""


@dataclass(frozen=True)
class Number:
    """A rational number, or π."""

    value: sympy.Expr


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Negative:
    operand: Node


@dataclass(frozen=True)
class Sum:
    terms: tuple[Node, ...]
    #: In an operator formula, each term as it was typed, so that a message can quote it.
    texts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Divisor:
    """A factor of a ``Product`` that divides."""

    operand: Node


@dataclass(frozen=True)
class Product:
    factors: tuple[Node, ...]


@dataclass(frozen=True)
class Power:
    base: Node
    exponent: Node


@dataclass(frozen=True)
class Call:
    function: str
    argument: Node


@dataclass(frozen=True)
class Adjoint:
    operand: Node


@dataclass(frozen=True)
class Conjugate:
    """``± h.c.``, a term of a ``Sum``."""

    negative: bool


Node: TypeAlias = Number | Name | Negative | Sum | Divisor | Product | Power | Call | Adjoint | Conjugate

ONE = Number(sympy.S.One)
PI = Number(sympy.pi)
EULER = Call("exp", ONE)


def parts(node: Node) -> Iterator[Node]:
    """The node, and all that it is made of."""
    yield node
    for field in vars(node).values():
        for part in field if isinstance(field, tuple) else [field]:
            if isinstance(part, Node):
                yield from parts(part)
