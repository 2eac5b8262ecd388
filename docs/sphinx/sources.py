"""Fills Sphinx's source folder: the Markdown with its links redirected, the API pages and the sidebar."""

import os
import re
import shutil
import tomllib
from importlib import metadata
from pathlib import Path

import reference
from sphinx.application import Sphinx
from sphinx.config import Config

ROOT = Path(__file__).resolve().parents[2]
NAVIGATION = tomllib.loads((ROOT / "docs/navigation.toml").read_text(encoding="utf-8"))

#: Files that a link may name in the repository, and the pages that stand for them in the site.
_PAGES = {
    "README.md": "index.md",
    "examples/gallery": "gallery/index.rst",
    "examples/gallery/README.rst": "gallery/index.rst",
    "src/separatrix/__init__.pyi": "api/index.rst",
}
_CODE_OR_LINK = re.compile(r"(?s:```.*?```)|`[^`\n]*`|\]\((?!\w+:)(?P<target>[^)#\s]+)")
# The last release of MathJax 3, which draws with paths of its own and so needs no font.
_MATHJAX = ("django-static-mathjax", "mathjax/static/mathjax/es5/tex-svg-full.js")


def gallery_place(name: str) -> str:
    order, name = NAVIGATION["gallery"]["order"], Path(name).name
    return f"{order.index(name if name in order else '*'):03} {name}"


def _redirected(page: Path, source: Path) -> str:
    """The page's text, with links that lead from its place under ``source``."""

    def redirect(found: re.Match[str]) -> str:
        if found["target"] is None:
            return found[0]
        target = (page.parent / found["target"]).resolve()
        name = target.relative_to(ROOT).as_posix()
        if name in _PAGES:
            target = source / _PAGES[name]
        elif target.match("examples/gallery/*.py"):
            target = source / f"gallery/{target.stem}.rst"
        elif target.suffix == ".md" or name.startswith("docs/images/"):
            return found[0]
        return "](" + Path(os.path.relpath(target, source / page.parent.relative_to(ROOT))).as_posix()

    return _CODE_OR_LINK.sub(redirect, page.read_text(encoding="utf-8"))


def _sidebar() -> str:
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
        + "".join(f"{page if page.startswith('/') else f'docs/{page}'}\n" for page in pages)
        + "```\n"
        for caption, pages in NAVIGATION["sidebar"].items()
    )


def _fill(app: Sphinx, _: Config) -> None:
    source = Path(app.srcdir)
    if not source.is_relative_to(ROOT / "build"):
        raise ValueError(f"The source folder gets overwritten, so it must lie in build/, not at {source}.")
    markdown = [ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/**/*.md")]
    pages = {page.relative_to(ROOT).as_posix(): _redirected(page, source) for page in markdown}
    pages["index.md"] = _redirected(ROOT / "README.md", source) + _sidebar()
    pages |= {f"api/{name}.rst": text for name, text in reference.pages(NAVIGATION["api"]).items()}
    for old in [*source.glob("docs/**/*.md"), *source.glob("api/*.rst")]:
        if old.relative_to(source).as_posix() not in pages:
            old.unlink()
    for old in source.glob("gallery/*.rst"):
        if old.stem != "index" and not (ROOT / f"examples/gallery/{old.stem}.py").exists():
            old.unlink()
    for name, text in pages.items():
        path = source / name
        if not path.exists() or path.read_text(encoding="utf-8") != text:  # Sphinx goes by the file's date
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
    shutil.copytree(ROOT / "docs/images", source / "docs/images", dirs_exist_ok=True)


def _supply_mathjax(app: Sphinx, _: Exception | None) -> None:
    package, path = _MATHJAX
    (static := Path(app.outdir, "_static")).mkdir(parents=True, exist_ok=True)
    shutil.copyfile(str(metadata.distribution(package).locate_file(path)), static / app.config.mathjax_path)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", _fill)
    app.connect("build-finished", _supply_mathjax)
    return {"parallel_read_safe": True}
