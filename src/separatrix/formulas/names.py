"""Names: their one spelling, how they are typeset, and which of them a formula may use."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

import sympy

from separatrix.errors import InputError, brief, suggestion

_ALPHABET = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma sigma tau upsilon phi chi psi omega"
)
_SPELLING = {ord("α") + index: name for index, name in enumerate(_ALPHABET.split())}
_SPELLING |= {code - 32: name.capitalize() for code, name in _SPELLING.items()} | {ord("ħ"): "hbar"}
_VARIANTS = ("epsilon", "theta", "phi", "rho", "sigma", "kappa")
#: The names that LaTeX writes as a command.
LETTER_NAMES = {*_SPELLING.values(), *(f"var{name}" for name in _VARIANTS), "varpi", "ell"}
_WITHOUT_COMMAND = "Alpha Beta Epsilon Zeta Eta Iota Kappa Mu Nu Omicron omicron Rho Tau Chi"

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
FRACTIONS = "¼½¾⅓⅔"
LETTER = rf"[^\W\dπ{SUPERSCRIPTS}{FRACTIONS}]"
NAME = re.compile(rf"π|{LETTER}(?:{LETTER}|[0-9])*")

_NOT_SMOOTH = "abs fabs sign sgn floor ceil ceiling heaviside min max minimum maximum mod piecewise where"
_LONGEST_PRODUCT = 24  # letters in a name that is tried as a product, to suggest one


def symbol(name: str) -> sympy.Symbol:
    """The symbol that stands for ``name`` in every expression of the library."""
    return sympy.Symbol(name, real=True)


def canonical_name(name: object) -> str:
    """The one spelling of a name: ``λ`` is ``lambda`` and ``q₁`` is ``q1``."""
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(f"{brief(name)} is not a name: use letters, digits and '_', starting with a letter.")
    return unicodedata.normalize("NFKC", name).translate(_SPELLING)


def latex_name(name: str) -> str:
    r"""A name as LaTeX, which Matplotlib can typeset too.

    >>> print(*map(latex_name, ["lambda_s", "q1", "px", "mass"]))
    \lambda_{s} q_{1} p_{x} \mathrm{mass}
    """
    parts = re.fullmatch(r"([^_]+)_([^_]+)|([^\d_]+)(\d+)|([pJLS])([xyzr]|theta|phi)", name)
    if parts is not None:
        stem, subscript = filter(None, parts.groups())
        return f"{_latex_word(stem)}_{{{_latex_word(subscript)}}}"
    return _latex_word(name)


def _latex_word(word: str) -> str:
    if word in LETTER_NAMES and word not in _WITHOUT_COMMAND.split():
        return f"\\{word}"
    return word if len(word) == 1 or word.isdigit() else r"\mathrm{" + word.replace("_", r"\_") + "}"


def without_underscores(name: str) -> str:
    return re.sub(r"(?<=[^_])_(?=[^_])", "", name)


def _loosely(name: str) -> str:
    """What is left of a name when the usual liberties of spelling are taken out."""
    name = re.sub(rf"var(?={'|'.join(_VARIANTS)})", "", name.replace("lamda", "lambda"))
    return without_underscores(re.sub(r"^ell(?![a-z])", "l", name))


@dataclass(frozen=True)
class Vocabulary:
    """The names that a formula may use. The ``coordinates`` among them may be written as ``q(t)``."""

    names: tuple[str, ...] = ()
    coordinates: tuple[str, ...] = ()
    advice: str = ""
    """What to add to the complaint about an unknown name."""
    units: tuple[str, ...] = ()
    """The names that stand for the imaginary unit."""

    @cached_property
    def _by_loose_spelling(self) -> dict[str, list[str]]:
        alike: dict[str, list[str]] = {}
        for name in self.names:
            alike.setdefault(_loosely(name), []).append(name)
        return alike

    def find(self, spelled: str) -> str | None:
        """The name that is meant: ``q_1`` is ``q1`` and ``varphi`` is ``phi``, unless they are names too."""
        alike = self._by_loose_spelling.get(_loosely(spelled), [])
        return spelled if spelled in alike else alike[0] if len(alike) == 1 else None

    def complaint(self, name: str, functions: tuple[str, ...]) -> str:
        """Why ``name`` cannot be read, and what may have been meant."""
        if name.lower() in _NOT_SMOOTH.split():
            return f"{name} is not smooth, and the tangent dynamics needs two derivatives."
        factors = self._factors(name) if len(name) <= _LONGEST_PRODUCT else None
        if name in ("e", "E"):
            hint = " Write exp(x) for the exponential."
        elif len(name) == 1 or name in LETTER_NAMES:
            # A whole symbol: N is no slip for the operator n, nor tau for tan.
            alike = [known for known in self.names if known.startswith(name) or known.lower() == name.lower()]
            hint = suggestion(name, sorted({*alike} - {*self.coordinates, *self.units, "t"}))
        elif factors:
            hint = f" Did you mean {'*'.join(factors)!r}?"
        else:
            hint = suggestion(name, [*self.names, "pi", *functions])
        listed = f" Known names: {', '.join(self.names)}." if self.names else ""
        return f"unknown name {brief(name)}.{hint}{listed}{self.advice}"

    def _factors(self, word: str) -> list[str] | None:
        """Known names that spell ``word`` when they are run together."""
        found: dict[int, list[str]] = {0: []}
        for end in range(1, len(word) + 1):
            for start in list(found):
                if name := "pi" if word[start:end] == "pi" else self.find(word[start:end]):
                    found.setdefault(end, [*found[start], name])
        return found.get(len(word))
