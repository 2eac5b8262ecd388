"""Splits LaTeX into the tokens of plain text, and a few of its own for fractions, roots and braces."""

import re

from separatrix.formulas.functions import FUNCTIONS, function_named
from separatrix.formulas.names import LETTER, LETTER_NAMES, Vocabulary, canonical_name
from separatrix.formulas.syntax import MAX_NESTING
from separatrix.formulas.tokens import BOLD, BOLD_FONTS, Token, is_marked, shape_of, text_tokens

_DISPLAYS = "equation|align|aligned|eqnarray|gather|gathered|multline|split|displaymath"
_LAYOUT = "left|right|[bB]igg?[lr]?|q?quad|hfill|eqno|nonumber|notag|displaystyle|textstyle|thinspace"
_LETTER = rf"(?!_){LETTER}"
_PHANTOM = r"(?>\\[vh]?phantom\s*(?:\{(?:[^{}]|\{[^{}]*\})*\}|\\[A-Za-z]+|\S)|\\mathstrut)"
_EMPTY_SCRIPT = rf"[_^]\s*(?:{_PHANTOM}|\{{(?:{_PHANTOM}|\\[,;:! ]|[~\s])*\}})"
# One piece of LaTeX: layout, which is dropped; a command; a number; a word; a brace or _; or other text.
_PIECE = re.compile(
    rf"(?P<layout>{_PHANTOM}|{_EMPTY_SCRIPT}"
    rf"|\\(?:begin|end)\{{(?:{_DISPLAYS})\*?\}}|\\(?:label|tag|hspace)\*?\{{[^{{}}]*\}}"
    rf"|\\(?:left|right)\s?\.|\\(?:{_LAYOUT})(?![A-Za-z])|\\\\(?:\[[0-9.]+(?:pt|ex|em|mm)\])?"
    r"|\\[,;:!\s\[\]()]|(?<![^\n])[ \t]*%[^\n]*|%(?=\r?\n)|\{\}|[$&~\s])"
    r"|\\(?P<command>[A-Za-z]+|[{}])|(?P<number>(?:[0-9]*\.)?[0-9]+(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<word>{_LETTER}(?:{_LETTER}|[0-9])*)|(?P<sign>[{{}}_])|(?P<text>\*\*|:=|[⁰¹²³⁴-⁹⁻⁺]+|.)",
    re.DOTALL,
)
_FONTS = "hat widehat rm it mathrm mathit mathsf text textrm textit textnormal operatorname mathop ensuremath"
# These tell one symbol from another, so they stay in its name: \bar{V} is Vbar.
_MARKS = {
    "bar": "bar",
    "overline": "bar",
    "tilde": "tilde",
    "widetilde": "tilde",
    "mathcal": "cal",
    "mathscr": "scr",
}
# The kind and the text of the token that each command becomes.
_COMMANDS = {
    **dict.fromkeys(("frac", "dfrac", "tfrac", "cfrac", "nicefrac"), ("frac", "frac")),
    **dict.fromkeys(("cdot", "times"), ("*", "·")),
    **dict.fromkeys(("equiv", "simeq", "approx", "coloneqq"), ("=", "=")),
    **dict.fromkeys(("{", "lbrace", "lbrack"), ("(", "(")),
    **dict.fromkeys(("}", "rbrace", "rbrack"), (")", ")")),
    **dict.fromkeys((*_FONTS.split(), *BOLD_FONTS), ("font", "")),
    **{command: ("font", mark) for command, mark in _MARKS.items()},
    **{name: ("builtin", name) for name in (*FUNCTIONS, "min", "max")},
    **{name: ("name", name) for name in LETTER_NAMES},
    "sqrt": ("root", "sqrt"),
    "over": ("over", "over"),
    "div": ("/", "/"),
}
# For commands and signs that are not read.
_ADVICE = {
    "dot ddot \u0307 \u0308": "A Hamiltonian holds momenta, not velocities.",
    "partial nabla dd dv pdv ∂ ∇": "Write -iħ ∂/∂q as the momentum p, and work other derivatives out.",
    "sum prod ∑ ∏": "Write the terms out; for a train of kicks, use a KickedMap, or an OperatorModel's kick.",
    "dots cdots ldots …": "Write the terms out.",
    "pm mp ± ∓": "Choose one sign.",
    "vec": "Write a vector's components out.",
    "otimes ⊗": "Give each spin or mode its own name, and write a plain product, as in sigma1_z sigma2_z.",
    "mathbb mathbbm mathds openone": "Write the identity as 1.",
    "dagger dag †": "Only an OperatorModel has adjoints.",
    "langle rangle ket bra ketbra ⟨ ⟩": "Write |e⟩⟨g| as a spin's sigma_+, or use a MatrixModel. "
    "An expectation value cannot be part of a formula.",
    "lvert vert abs |": "An absolute value is not smooth: write |a|² as a† a, or as a^2 if a is real. "
    "Write |e⟩⟨g| as a spin's sigma_+.",
}
# Patterns of ``shape_of``. A dagger or a power may share the braces of a label, as in a^{(1)†}.
_LABEL = re.compile(r"n\^(?:[({][?i]?(?P<bracket>\((?:i|n+)\))[?i]?[)}]|n|[({]n+[)}])")
_LONGEST_SCRIPT = 64  # tokens in a subscript, or in a superscript that stands before one
_ESCAPES = {"\a": "a", "\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v"}


def is_latex(text: str) -> bool:
    return bool(re.search(r"[\\$]|_\{|\^\{\}|\}_", text))


def lost_backslash(text: str) -> str:
    r"""A sentence for LaTeX in an ordinary string, where the \f of \frac is a form feed, or nothing."""
    for escape, rest in re.findall("([\a\b\f\n\r\t\v])([a-z]+)", text):
        if (command := _ESCAPES[escape] + rest) in (*_COMMANDS, "right", "begin"):
            return f" The backslash of \\{command} was lost: write r\"...\" in Python, and '...' in a study."
    return ""


def tokens_of(text: str, vocabulary: Vocabulary, latex: bool) -> list[Token]:
    """The tokens of a formula in LaTeX or in plain text."""
    return latex_tokens(text, vocabulary) if latex else _with_labels(text_tokens(text), vocabulary)


def latex_tokens(text: str, vocabulary: Vocabulary | None) -> list[Token]:
    """The tokens of ``text``. Letters side by side are a product, unless they spell a known name."""
    tokens = _with_labels(_join_names(text, _subscripts_first(_pieces(text, vocabulary))), vocabulary)
    # Two superscripts are ambiguous: ^{(2)}, and ^12 without braces.
    for match in re.finditer(r"\^(?:[id]|\{\(i\)\})", shape_of(tokens)):
        caret, first = match.start(), tokens[match.start() + 1]
        if first.kind == "{":
            number = tokens[match.end() - 3].text
            reason = f"^{{({number})}} could be a label or the power ^{{{number}}}."
            fault = f"{reason} Write a label as a subscript."
            tokens[caret] = Token("fault", fault, first.start, tokens[match.end() - 1].end)
        elif tokens[caret].text == "^" and len(first.text) > 1 and first.text[0] == text[first.start]:
            tokens[caret] = first._replace(kind="fault", text=unbraced("^", first.text))
    return tokens


def unbraced(command: str, digits: str) -> str:
    """The complaint about several digits where LaTeX takes one."""
    return (
        f"{command}{digits} could be {command}{{{digits}}} or, as LaTeX sets it, "
        f"{command}{{{digits[0]}}} {digits[1:]}. Add braces."
    )


def _pieces(text: str, vocabulary: Vocabulary | None) -> list[Token]:
    """Split LaTeX into tokens, among which fonts and subscripts still stand apart from their names."""
    tokens: list[Token] = []
    for match in _PIECE.finditer(text):
        kind, previous = match.lastgroup or "text", tokens[-1].kind if tokens else ""
        word, (start, end) = match[kind], match.span()
        if kind == "command":
            tokens.append(Token(*(_COMMANDS.get(word) or ("fault", _unknown_command(word))), start, end))
        elif kind == "number" and previous == "frac" and len(word) == 2 and word.isdigit():
            tokens += [Token(kind, word[0], start, start + 1), Token(kind, word[1], start + 1, end)]
        elif kind == "word" and not _is_one_name(canonical_name(word), previous == "_", vocabulary):
            for letter in re.finditer(r".[0-9₀-₉]*", word):
                name = canonical_name(letter[0])
                tokens.append(Token("name", name, start + letter.start(), start + letter.end()))
        elif kind in ("word", "text"):
            tokens += text_tokens(text, start, end)
        elif kind != "layout":
            tokens.append(Token(word if kind == "sign" else kind, word, start, end))
    return tokens


def advice_on(sign: str) -> str:
    """What to write in place of a command or a sign that is not read, or nothing."""
    return "".join(f" {advice}" for signs, advice in _ADVICE.items() if sign in signs.split())


def _unknown_command(command: str) -> str:
    hint = advice_on(command) or " Spell a macro out, or check the spelling."
    return f"the command \\{command[:40]} is not known.{hint}"


def _with_labels(tokens: list[Token], vocabulary: Vocabulary | None) -> list[Token]:
    """Read S_x^{(1)} as S1x, and S_x^A as SAx, where that is a name and no power of S_x is likely."""
    tokens, vocabulary = list(tokens), vocabulary or Vocabulary()
    for match in reversed(list(_LABEL.finditer(shape_of(tokens)))):
        name, script = tokens[match.start()], slice(match.start() + 1, match.end())
        if match["bracket"] and match.end() - match.start() - len(match["bracket"]) > len("n^{}"):
            script = slice(*match.span("bracket"))
        label = "".join(token.text for token in tokens[script] if token.kind in ("name", "number"))
        stem, _, subscript = name.text.partition("_")
        found = vocabulary.find(stem + subscript + label) or vocabulary.find(stem + label + subscript)
        base = vocabulary.find(name.text) or name.text in ("e", "pi")
        is_power = base in vocabulary.coordinates if found in vocabulary.coordinates and subscript else base
        if found and not is_power and (subscript or match["bracket"]):
            tokens[match.start()] = name._replace(text=found, end=max(name.end, tokens[match.end() - 1].end))
            del tokens[script]
    return tokens


def _is_one_name(word: str, is_subscript: bool, vocabulary: Vocabulary | None) -> bool:
    """Whether a run of letters is one name or subscript, and not a product of its letters."""
    if vocabulary is None or word in LETTER_NAMES:
        return True
    if is_subscript:
        return any(name.endswith(f"_{word}") for name in vocabulary.names)
    is_stem = any(name.startswith(f"{word}_") for name in vocabulary.names)
    return bool(is_stem or vocabulary.find(word) or function_named(word))


def _script_end(tokens: list[Token], index: int) -> int:
    """Where the one token, or the group in braces, that starts at ``index`` ends."""
    depth = 0
    for end in range(index, min(len(tokens), index + _LONGEST_SCRIPT)):
        depth += (tokens[end].kind == "{") - (tokens[end].kind == "}")
        if depth <= 0 and tokens[end].kind != "font":
            return end + 1 if depth == 0 else index
    return index


def _subscripts_first(tokens: list[Token]) -> list[Token]:
    """Put each subscript before its superscript, so that p^2_x becomes p_x^2."""
    for index in range(len(tokens)):
        if tokens[index].kind == "^":
            middle = _script_end(tokens, index + 1)
            if index + 1 < middle < len(tokens) and tokens[middle].kind == "_":
                end = _script_end(tokens, middle + 1)
                tokens[index:end] = tokens[middle:end] + tokens[index:middle]
    return tokens


def _join_names(text: str, tokens: list[Token]) -> list[Token]:
    """Make one token of each name, with its hat, font and subscript."""
    joined: list[Token] = []
    index = 0
    while index < len(tokens):
        token = tokens[index]
        name, end = _name_at(tokens, index, MAX_NESTING)
        if name is not None and (token.kind != "{" or _braces_are_idle(tokens, index, end, joined)):
            joined.append(name._replace(start=token.start, end=tokens[end - 1].end))
            index = end
            continue
        if token.kind == "font" and (token.text or is_marked(text, token, BOLD)):
            reason = f"{text[token.start : token.end]} must mark one name."
            joined.append(token._replace(kind="fault", text=reason))
        elif token.kind != "font":
            joined.append(token)
        index += 1
    return joined


def _braces_are_idle(tokens: list[Token], start: int, end: int, before: list[Token]) -> bool:
    r"""Whether braces only wrap a name, as in {p}_1 or {\rm e}, and are not an argument's."""
    previous = before[-1].kind if before else ""
    is_of_time = shape_of(tokens[end : end + 3]) == "(t)"
    if previous == "frac" or (previous == "^" and not is_of_time):
        return False
    has_subscript = tokens[_script_end(tokens, start) : end] != []
    if is_of_time and not has_subscript:
        return previous != "}"  # or they may be a denominator's
    return has_subscript or tokens[start + 1].kind == "font"


def _name_at(
    tokens: list[Token], index: int, depth: int, subscripted: bool = True
) -> tuple[Token | None, int]:
    """The name that starts at ``index``, if one does, and where it ends."""
    if index >= len(tokens) or not depth:
        return None, index
    token = tokens[index]
    name: Token | None = token
    end = index + 1
    if token.kind == "font":
        name, end = _name_at(tokens, end, depth - 1, subscripted=False)
        if name is not None:
            stem, underscore, subscript = name.text.partition("_")
            name = name._replace(text=stem + token.text + underscore + subscript)
    elif token.kind == "{":
        name, end = _name_at(tokens, end, depth - 1)
        if end >= len(tokens) or tokens[end].kind != "}":
            name = None
        end += 1
    elif token.kind not in ("name", "builtin"):
        name = None
    if name is not None and subscripted and end < len(tokens) and tokens[end].kind == "_":
        script = tokens[end + 1 : _script_end(tokens, end + 1)]
        subscript = "".join(part.text for part in script if part.kind not in ("{", "}", ","))
        if subscript and all(part.kind != "fault" for part in script):
            return name._replace(text=f"{name.text}_{subscript.replace(':', '')}"), end + 1 + len(script)
    return name, end
