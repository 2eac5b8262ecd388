"""Lets docstrings be plain text, gives them short signatures, and links names in code font to their pages."""

import ast
import inspect
import re
import sys
from functools import cache
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

# In prose, |a|², a* and J_ would be reStructuredText's substitution, emphasis and link.
_CODE_OR_MARKUP = re.compile(r"(?P<code>``.+?``|`[^`]+`)(?P<joined>\w?)|[|*\\]|_(?![^\W_])", re.DOTALL)
_DOCTEST = re.compile(r"(^ *>>>.*(?:\n.+)*)", re.MULTILINE)
_ARGUMENT = re.compile(r"^(    [\\*]*(\w+)):(?= )")
_CALL = re.compile(r"(?:sx\.|separatrix\.)?((?:\w+\.)?\w+)(\(.*\))?")


def as_prose(text: str) -> str:
    """reStructuredText that shows ``text`` as it stands, with code font between backticks."""

    def escaped(found: re.Match[str]) -> str:
        if found["code"]:
            return found["code"] + (rf"\ {found['joined']}" if found["joined"] else "")
        return "\\" + found[0]

    return _CODE_OR_MARKUP.sub(escaped, text)


@cache
def module_tree(name: str) -> tuple[list[str], ast.Module]:
    lines = inspect.getsourcelines(sys.modules[name])[0]
    return lines, ast.parse("".join(lines))


def written_types(value: Any) -> dict[str, str]:
    """Each parameter's annotation as the source has it, where an alias is still one word."""
    types = {}
    for owner in reversed(value.__mro__) if inspect.isclass(value) else [inspect.unwrap(value)]:
        if not owner.__module__.startswith("separatrix."):
            continue
        for node in module_tree(owner.__module__)[1].body:
            if getattr(node, "name", None) != owner.__name__:
                continue
            for part in node.body if isinstance(node, ast.ClassDef) else [node]:
                match part:
                    case ast.AnnAssign(ast.Name(name), annotation):
                        types[name] = ast.unparse(annotation)
                    case ast.FunctionDef(name) if part is node or name == "__init__":
                        arguments = (arg for arg in ast.walk(part.args) if isinstance(arg, ast.arg))
                        types |= {arg.arg: ast.unparse(arg.annotation) for arg in arguments if arg.annotation}
    return types


def _prepare(_app: Sphinx, what: str, _name: str, value: Any, _options: Any, lines: list[str]) -> None:
    parts = _DOCTEST.split("\n".join(lines))
    parts[::2] = map(as_prose, parts[::2])
    lines[:] = "".join(parts).split("\n")
    if what in ("function", "class") and "Args:" in lines:
        types = written_types(value)
        for index in range(lines.index("Args:") + 1, len(lines)):
            if lines[index][:1].strip():
                break
            if (found := _ARGUMENT.match(lines[index])) and found[2] in types:
                lines[index] = f"{found[1]} ({types[found[2]]}){lines[index][found.end(1) :]}"


def _signature(
    _app: Sphinx, what: str, _name: str, value: Any, _options: Any, signature: str | None, _result: str | None
) -> tuple[str, None] | None:
    """A dataclass's defaults as a user would type them."""
    if what != "class" or not signature:
        return None
    for name, field in getattr(value, "__dataclass_fields__", {}).items():
        if callable(field.default_factory):
            signature = signature.replace(f"{name}=<factory>", f"{name}={field.default_factory()!r}")
    return signature, None


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    """``sx.section``, ``Flow`` and ``quantum_otoc`` become links. A bare ``section`` may be an argument."""
    from reference import public_names  # which imports this module

    for literal in list(tree.findall(nodes.literal)):
        if isinstance(literal.parent, addnodes.pending_xref | nodes.reference | nodes.title):
            continue
        if not (found := _CALL.fullmatch(text := literal.astext())):
            continue
        target, is_plain_word = f"separatrix.{found[1]}", text.isalpha() and text.islower()
        if target in public_names() and not is_plain_word and app.env.docname != f"api/{target}":
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            literal.replace_self(link)
            link += literal


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", _prepare, priority=100)  # before napoleon
    app.connect("autodoc-process-signature", _signature)
    app.connect("doctree-read", _link_names)
    return {"parallel_read_safe": True}
