"""Sphinx's settings for building the manual as a website. contributing.md has the command."""

import inspect
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS.parent))

from tools.public import NAMES, PACKAGE, members, public  # noqa: E402
from zipline_sparsetrack import __version__  # noqa: E402

project = "zipline-sparsetrack"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_heading_anchors = 3  # so that a link to a heading works both here and in the repository
nb_execution_mode = "off"  # The notebooks are stored with their outputs, and tests run them.

autodoc_member_order = "bysource"
autodoc_type_aliases = {"ArrayLike": "ArrayLike", "FilePath": "FilePath"}  # left unexpanded
maximum_signature_line_length = 88
napoleon_use_ivar = True
default_role = "literal"

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {  # The widest tables need the room of the right-hand sidebar.
    "secondary_sidebar_items": {
        "**": ["page-toc"],
        "explanation/results": [],
        "explanation/losses": [],
    }
}
html_sidebars = {"index": []}
copybutton_exclude = ".linenos, .gp, .go"  # Copying an example leaves out its prompts and output.


def write_generated_pages(app: Sphinx) -> None:
    """Give each public name a page, and copy the notebooks in, since Sphinx reads only docs/."""
    folder = DOCS / "generated"
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "api").mkdir(parents=True)
    for notebook in (DOCS.parent / "examples").glob("*.ipynb"):
        shutil.copy2(notebook, folder)
    for name in NAMES:
        title, thing = name.rpartition(".")[2], public(name)
        # The page lists the settings below the signature, which would be too long with them.
        function = vars(thing).get("__init__", thing)
        if inspect.isfunction(function):
            vars(function).pop("__signature__", None)
        if inspect.ismodule(thing):
            directive = f"automodule:: {PACKAGE}.{name}\n   :members:\n   :undoc-members:"
            directive += "\n   :exclude-members: library_versions, constraint_records"
        elif inspect.isclass(thing):
            directive = f"autoclass:: {PACKAGE}.{name}"
            directive += f"\n   :members: {', '.join(members(name))}" * bool(members(name))
        else:
            directive = f"autofunction:: {PACKAGE}.{name}"
        page = f"{title}\n{'=' * len(title)}\n\n.. {directive}\n"
        (folder / "api" / f"{title.lower()}.rst").write_text(page, encoding="utf-8")


def link_to_notebook_copy(app: Sphinx, page: str, source: list[str]) -> None:
    """Make a page's links to a notebook lead to its copy."""
    source[0] = re.sub(r"\.\./examples/(\w+\.ipynb\))", r"generated/\1", source[0])


def plain_aliases(*event: Any) -> tuple[str | None, ...]:
    """Show a type alias in a signature by its name. Within a union, Sphinx prints its repr."""
    signature, returned = event[-2:]
    alias = re.compile(r"TypeAliasForwardRef\('(\w+)'\)")
    return tuple(text and alias.sub(r"\1", text) for text in (signature, returned))


def setup(app: Sphinx) -> None:
    """Tell Sphinx when to call the functions above."""
    app.connect("autodoc-process-signature", plain_aliases)
    app.connect("source-read", link_to_notebook_copy)
    app.connect("builder-inited", write_generated_pages)
