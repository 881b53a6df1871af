"""The site. Its sources are the repository's own Markdown and notebooks, so their links work in both.

The table of contents and the generated reference are added here, where they do not clutter those files.
"""

import os
import re
import shutil
import sys
from importlib import import_module
from inspect import isroutine
from pathlib import Path

from sphinx.application import Sphinx

_CONTENTS = {
    "Start": ["docs/install", "docs/choosing", "docs/glossary"],
    "Tutorials": [
        f"notebooks/{path.stem}" for path in sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))
    ],
    "Guides": [
        f"docs/{page}"
        for page in (
            *(
                "alignment",
                "annotations",
                "costs",
                "sync",
                "sound",
                "patterns",
                "discovery",
                "classifying",
                "finetuning",
            ),
            *("files", "cli", "scale"),
        )
    ],
    "Research": [f"docs/{page}" for page in ("method", "models", "training", "extending", "evaluation")],
    "Reference": ["docs/api", "docs/reference/python", "docs/reference/modules", "docs/reference/commands"],
    "Benchmarks": [
        *("docs/benchmarks/alignment", "docs/benchmarks/patterns", "docs/results", "docs/benchmarks/models"),
        "docs/performance",
    ],
    "Development": ["CONTRIBUTING", "docs/architecture"],
}

project = html_title = "TimePoint"
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/*/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "output", "runs", "src", "tests"]  # so that they are not even searched
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton", "sphinxarg.ext"]
html_theme, html_static_path, html_css_files = "furo", ["static"], ["site.css"]
html_show_copyright = html_copy_source = False
smartquotes = False  # they would turn a flag's two hyphens into a dash
default_role = "code"
myst_heading_anchors = 3
copybutton_prompt_text, copybutton_prompt_is_regexp = r"\$ |>>> |\.\.\. ", True
autodoc_typehints = "none"  # the docstrings say it in words
napoleon_use_ivar = True

nb_execution_mode, nb_execution_timeout = "force", 600
nb_execution_in_temp = nb_execution_raise_on_error = nb_execution_show_tb = True
nb_merge_streams = True
nb_output_stderr = "remove"  # progress bars
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # the notebooks' Python
os.environ.pop("MPLBACKEND", None)


def _reference(package: str) -> str:
    """Every public name of a package. A class shows the methods that are ours, and not its framework's."""
    module, blocks = import_module(package), []
    for name in module.__all__:
        public = getattr(module, name)
        if isinstance(public, type):
            ours = [base for base in public.__mro__ if base.__module__.startswith("timepoint.")]
            own = {member: value for base in reversed(ours) for member, value in vars(base).items()}
            blocks.append(f".. autoclass:: {package}.{name}")
            for member, value in own.items():
                if _is_shown(member, value):
                    blocks.append(
                        f"   .. auto{'property' if isinstance(value, property) else 'method'}:: {member}"
                    )
        else:
            blocks.append(f".. autofunction:: {package}.{name}")
    return "```{eval-rst}\n" + "\n\n".join(blocks) + "\n```"


def _is_shown(name: str, member: object) -> bool:
    """Every public method has an example. One without is a hook of Lightning's or aeon's."""
    text = getattr(member, "__doc__", None) or ""
    return not name.startswith("_") and (
        isinstance(member, property) or (isroutine(member) and ">>> " in text)
    )


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        for caption, pages in _CONTENTS.items():
            source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])
    source[0] = re.sub(r"<!-- reference: ([\w.]+) -->", lambda found: _reference(found[1]), source[0])
    options = ":module: timepoint.cli.arguments", ":func: build_parser", ":prog: timepoint", ":nodefault:"
    source[0] = source[0].replace(
        "<!-- commands -->", "\n   ".join(["```{eval-rst}\n.. argparse::", *options]) + "\n```"
    )


def _make_the_start_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("build-finished", _make_the_start_page)
