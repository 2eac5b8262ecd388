"""Walks a SymPy expression into a syntax tree, so that it meets the same checks as text."""

import math
import re

import sympy
from sympy.core.function import AppliedUndef

from separatrix.errors import InputError, brief
from separatrix.formulas.functions import FUNCTIONS
from separatrix.formulas.latex import is_latex, latex_tokens
from separatrix.formulas.names import Vocabulary, canonical_name
from separatrix.formulas.syntax import (
    EULER,
    MAX_DIGITS,
    MAX_LENGTH,
    MAX_NESTING,
    PI,
    Call,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    Unreadable,
)

_BINDING = (sympy.Add, sympy.Mul, sympy.Pow)  # from the loosest to the tightest


def read_name(source: object) -> str:
    r"""The one spelling of a name that is given as text, as LaTeX or in SymPy.

    >>> [read_name(name) for name in ("λ", r"\lambda_{\rm s}", "k[1]", sympy.Function("x")("t"))]
    ['lambda', 'lambda_s', 'k1', 'x']
    """
    if isinstance(source, sympy.Basic) and (name := leaf_name(source)):
        return name
    if isinstance(source, str) and len(source) <= MAX_LENGTH:
        tokens = latex_tokens(source, None) if is_latex(source) else []
        if len(tokens) == 1 and tokens[0].kind == "name":
            return canonical_name(tokens[0].text)
        return canonical_name(re.sub(r"\[([0-9]+)\]$", r"\1", source))
    return canonical_name(source)


def leaf_name(node: sympy.Basic) -> str | None:
    """The name of a symbol, of ``q(t)``, or of ``q[1]`` and ``q(1)``; None for anything else."""
    if isinstance(node, sympy.Symbol):
        return read_name(node.name.replace("lamda", "lambda"))  # SymPy's own spelling
    if isinstance(node, sympy.Indexed):
        stem, indices = str(node.base.label), node.indices
    elif isinstance(node, AppliedUndef) and node.name.lower() not in FUNCTIONS:
        stem, indices = node.name, node.args
    else:
        return None
    numbers = indices[:-1] if _is_of_time(node) else indices
    if len(numbers) > 1 or not all(index.is_Integer and 0 <= index < MAX_LENGTH for index in numbers):
        return None
    return read_name(stem.replace("lamda", "lambda")) + "".join(map(str, numbers))


def _is_of_time(node: sympy.Basic) -> bool:
    """Whether the last argument of ``node`` is t, as in q(t)."""
    last = node.args[-1] if node.args else None
    return isinstance(last, sympy.Symbol) and last.name == "t"


def check_size(expression: sympy.Basic) -> None:
    """Apply the limits of text. This does not recurse, and so comes before anything that does."""
    waiting, count = [(expression, 0)], 0
    while waiting:
        node, depth = waiting.pop()
        count += 1
        if count > MAX_LENGTH:
            raise Unreadable(f"it has more than {MAX_LENGTH} parts.")
        if depth > MAX_NESTING:
            raise Unreadable(f"it is nested more than {MAX_NESTING} deep.")
        if node.is_Rational and max(abs(node.p), node.q) >= 10**MAX_DIGITS:
            raise Unreadable(f"it holds a number of more than {MAX_DIGITS} digits.")
        if node.is_Float and node != 0 and not node.is_zero and not 0 < abs(float(node)) < math.inf:
            raise Unreadable("part of it is beyond double precision.")
        parts = [part for part in node.args if isinstance(part, sympy.Basic)]
        waiting += [(part, depth + _needs_brackets(part, node)) for part in parts]


def _needs_brackets(part: sympy.Basic, whole: sympy.Basic) -> bool:
    """Whether ``part`` would stand in brackets if ``whole`` were written as text."""
    if whole.func not in _BINDING:
        return True
    return part.func in _BINDING and _BINDING.index(part.func) <= _BINDING.index(whole.func)


class Walker:
    """Copies a SymPy expression into a syntax tree, and looks its symbols up in the vocabulary."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        #: The first SymPy object that stood for each name.
        self.met: dict[str, sympy.Basic] = {}

    def walk(self, node: sympy.Basic) -> Node:
        if (name := leaf_name(node)) is not None:
            return self.named(node, name)
        if node.is_Rational or node is sympy.pi:
            return Number(node)
        if node is sympy.E:
            return EULER
        if node.is_Float or node in (sympy.GoldenRatio, sympy.EulerGamma, sympy.Catalan):
            return Number(sympy.Rational(repr(float(node))))  # 0.1 is a tenth, as it is in text
        if node in (sympy.I, sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
            raise Unreadable("part of it is not a finite real number.")
        if node.is_Add:
            return Sum(tuple(map(self.walk, node.args)))
        if node.is_Mul:
            return Product(tuple(map(self.walk, node.args)))
        if node.is_Pow:
            return Power(*map(self.walk, node.args))
        if isinstance(node, sympy.UnevaluatedExpr):
            return self.walk(node.args[0])
        function = type(node).__name__.lower()
        if isinstance(node, sympy.Function) and function in FUNCTIONS and len(node.args) == 1:
            return Call(function, self.walk(node.args[0]))
        if isinstance(node, sympy.log):  # with a base, and not yet evaluated
            return self.walk(sympy.log(*node.args))
        return self.foreign(node)

    def named(self, node: sympy.Basic, spelled: str) -> Node:
        """The leaf of the tree for the symbol ``node``, whose name is ``spelled``."""
        if spelled == "pi":
            return PI
        name = self.vocabulary.find(spelled)
        if name is None and isinstance(node, sympy.Symbol) and node.name.lower() == "pi":
            return PI  # as in text: Pi and PI, but not the letter Π
        if name is None:
            raise Unreadable(self.vocabulary.complaint(spelled, ()))
        if _is_of_time(node) and name not in self.vocabulary.coordinates:
            raise Unreadable(f"{node} is a function of time but not a coordinate. Write the function out.")
        first = self.met.setdefault(name, node)
        # Symbols that differ in their assumptions alone are one. A Dummy is never another symbol.
        if first != node and (first.is_Dummy or node.is_Dummy or leaf_name(first) != leaf_name(node)):
            raise Unreadable(f"it holds two different symbols that are both named {name}. Rename one.")
        return Name(name)

    def foreign(self, node: sympy.Basic) -> Node:
        """A physical constant or an operator stands for its name. Anything else is refused."""
        if isinstance(node, sympy.Derivative):
            raise Unreadable("it holds a derivative. A Hamiltonian holds momenta, not velocities.")
        if isinstance(node, AppliedUndef | sympy.Indexed):
            raise Unreadable(f"{brief(node)} is neither a coordinate, as q(t) or q[1], nor a known function.")
        if isinstance(node, sympy.Sum | sympy.Product | sympy.Integral):
            raise Unreadable(f"it holds a {type(node).__name__}. Call its doit() first.")
        if isinstance(node, sympy.Function | sympy.Min | sympy.Max):
            raise Unreadable(self.vocabulary.complaint(type(node).__name__, ()))
        try:
            return self.named(node, canonical_name(str(node)))
        except InputError:
            raise Unreadable(f"a {type(node).__name__} cannot be part of a formula.") from None
