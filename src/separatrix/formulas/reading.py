"""What the rest of the library calls to read a formula or a number."""

import math
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TypeAlias, cast

import sympy

from separatrix.errors import FormulaWarning, InputError, brief, warn
from separatrix.formulas.building import build, to_float
from separatrix.formulas.from_sympy import Walker, check_size, leaf_name
from separatrix.formulas.grammar import Parser
from separatrix.formulas.latex import is_latex, lost_backslash, tokens_of
from separatrix.formulas.meanings import KNOWN, Meanings
from separatrix.formulas.names import Vocabulary
from separatrix.formulas.syntax import MAX_LENGTH, Sum, Unreadable
from separatrix.formulas.writing import sympy_as_text

Formula: TypeAlias = str | sympy.Expr


def read_expression(
    source: object,
    names: Iterable[str],
    argument: str = "expression",
    *,
    coordinates: Iterable[str] = (),
    advice: str = "",
) -> sympy.Expr:
    r"""Read text, LaTeX, a number or a SymPy expression whose variables are among ``names``.

    The ``coordinates`` among the names may be written as functions of time. ``advice`` ends the
    message about an unknown name.

    >>> read_expression("p²/2 + λ cos q", ["q", "p", "lambda"])
    lambda*cos(q) + p**2/2
    >>> read_expression(r"H = \frac{p_1^2(t)}{2m}", ["p1", "m"], coordinates=["p1"])
    p1**2/(2*m)
    """
    formula, vocabulary = _formula(source, argument), Vocabulary(tuple(names), tuple(coordinates), advice)
    with naming(formula, argument):
        if not isinstance(formula, str):
            return build(Walker(vocabulary).walk(formula))
        _, expression, warnings = read_text(formula, vocabulary)
    warn_of_reading(formula, argument, *warnings)
    return expression


def warn_of_reading(formula: object, argument: str, *warnings: str) -> None:
    """Give each warning about how a formula was read, and say which formula it was."""
    for warning in warnings:
        warn(f"In {argument} = {brief(formula)}, {warning}", FormulaWarning)


def read_number(source: object, argument: str = "number") -> float:
    """A finite real number, given as such or as a formula.

    >>> read_number("2^-3")
    0.125
    """
    if isinstance(source, float) and math.isfinite(source):
        return float(source)
    return to_float(read_expression(source, (), argument))


def names_in(source: object, argument: str, vocabulary: Vocabulary | None = None) -> set[str]:
    """Every name that ``source`` mentions, known or not. Known ones are spelled as in ``vocabulary``."""
    formula, vocabulary = _formula(source, argument), vocabulary or Vocabulary()
    if isinstance(formula, str):
        tokens = _meanings(formula, vocabulary).tokens
        return {token.text for token in tokens if token.kind in (*KNOWN, "unknown", "function", "constant")}
    names, parts = set(), sympy.preorder_traversal(formula)
    for part in parts:
        if (name := leaf_name(part)) is not None:
            names.add(vocabulary.find(name) or name)
            parts.skip()
    return names


def require_clear_names(source: object, argument: str, vocabulary: Vocabulary) -> None:
    """Refuse text in which it is not clear what the names are, as ``names_in`` does not."""
    formula = _formula(source, argument)
    if isinstance(formula, str):
        with naming(formula, argument):
            _meanings(formula, vocabulary).raise_fault()


def as_text(source: object, argument: str) -> str:
    """``source`` as a model or a result records it: text that reads as the same formula."""
    formula = _formula(source, argument)
    return formula if isinstance(formula, str) else _within_length(sympy_as_text(formula), argument)


def _formula(source: object, argument: str) -> Formula:
    """A user's formula or number as text or as SymPy, within the limits of size."""
    if getattr(source, "shape", None) == () and hasattr(source, "item"):
        source = source.item()
    if isinstance(source, str):
        return _within_length(source, argument)
    if isinstance(source, sympy.Expr):
        try:
            check_size(source)
        except Unreadable as reason:
            raise InputError(f"Cannot read {argument}: {reason}") from None
        return source
    if not isinstance(source, numbers.Real) or isinstance(source, bool):
        raise InputError(f"{argument} must be a real number or a formula, not {brief(source)}.")
    if not -(2**1023) < cast(float, source) < 2**1023:
        raise InputError(f"{argument} must be a finite number.")
    return repr(float(source))


def _within_length(text: str, argument: str) -> str:
    if len(text) > MAX_LENGTH:
        raise InputError(f"{argument} has {len(text)} characters; the limit is {MAX_LENGTH}.")
    return text


@contextmanager
def naming(formula: Formula, argument: str) -> Iterator[None]:
    """Turn a complaint about part of a formula into an error that says which formula it was."""
    try:
        yield
    except Unreadable as reason:
        hint = lost_backslash(formula) if isinstance(formula, str) else ""
        raise InputError(f"Cannot read {argument} = {brief(formula)}: {reason}{hint}") from None


@lru_cache(maxsize=256)
def _meanings(text: str, vocabulary: Vocabulary) -> Meanings:
    return Meanings(text, tokens_of(text, vocabulary, is_latex(text)), vocabulary)


@lru_cache(maxsize=1024)
def read_text(text: str, vocabulary: Vocabulary) -> tuple[Sum, sympy.Expr, tuple[str, ...]]:
    """The syntax tree of a formula, its value, and the warnings about how it was read."""
    tree, warnings = Parser(_meanings(text, vocabulary)).parse()
    return tree, build(tree), warnings
