"""The manual as a site, for `make docs`.

The Markdown holds nothing of Sphinx's, so that it reads well anywhere. What the site needs beyond it is
derived here: the contents from the README, the reference from python.md, and pages from the demos.
"""

import argparse
import os
import re
import shutil
from pathlib import Path

import jupytext

import mreit_fenicsx
from mreit_fenicsx.cli.main import _parser

DOCS = Path(__file__).parent
DEMOS = "demos/00_start_here"

project = html_title = "mreit-fenicsx"
release = mreit_fenicsx.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

root_doc = "README"
source_suffix = {".md": "markdown", ".py": "markdown", ".rst": "restructuredtext"}
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "demos/*.py"]
exclude_patterns = [".*", "build", "out"]
highlight_language = "none"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # The docstrings say more, and name no internal class.
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path, html_css_files = ["static"], ["wide.css"]
html_show_copyright = html_copy_source = False


def contents(readme):
    """A table of contents for each of the README's tables of pages."""
    unlisted = [f"docs/{page.stem}" for page in DOCS.glob("*.md") if f"](docs/{page.name}) |" not in readme]
    generated = {"Guides": [*unlisted, f"Demos <{DEMOS}>"], "Reference": ["docs/reference", "docs/commands"]}
    for caption, rows in re.findall(r"^\| (\w+) \| \|\n((?:\|.*\n)+)", readme, re.M):
        yield toctree(
            re.findall(r"^\| \[.*?\]\((.*?)\.md\)", rows, re.M) + generated.get(caption, []), caption
        )


def toctree(pages, caption=None):
    return "\n".join(
        ["\n```{toctree}", ":hidden:", *[f":caption: {caption}"] * bool(caption), *pages, "```\n"]
    )


def reference():
    for section in (DOCS / "python.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        yield heading(section.partition("\n")[0])
        for name in re.findall(r"\w+", " ".join(re.findall(r"^\| (`.*?`) \|", section, re.M))):
            public = getattr(mreit_fenicsx, name)
            if not isinstance(public, type):
                yield f".. autofunction:: {name}\n"
            elif issubclass(public, Exception):
                yield f".. autoexception:: {name}\n"
            else:
                yield f".. autoclass:: {name}\n   :members:\n"


def commands():
    os.environ["COLUMNS"] = "90"  # argparse wraps its help to that
    (choices,) = (a.choices for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in choices.items():
        yield heading(f"mreit {name}") + "\n::\n\n" + re.sub(r"^", "   ", parser.format_help(), flags=re.M)


def heading(title):
    return f"\n{title}\n{'-' * len(title)}\n"


def demo(script):
    notebook = jupytext.reads(script, "py:percent")
    cells = (c.source if c.cell_type == "markdown" else f"```python\n{c.source}\n```" for c in notebook.cells)
    return "\n\n".join(cells).replace(".ipynb)", ".py)") + "\n"


def complete(app, page, source):
    text = source[0]
    if page == root_doc:
        text += "".join(contents(text))
    elif page == "docs/reference":
        text += "\n".join(reference())
    elif page == "docs/commands":
        text += "\n".join(commands())
    elif page == "docs/python":
        names = "|".join(mreit_fenicsx.__all__)
        text = re.sub(rf"`({names})`", r"{py:obj}`~mreit_fenicsx.\1`", text)
    elif page.startswith("demos/"):
        text = demo(text)
        text += toctree(re.findall(r"\]\((\w+)\.py\)", text)) if page == DEMOS else ""
    source[0] = text


def add_index(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", complete)
    app.connect("build-finished", add_index)
