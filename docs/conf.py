"""Sphinx's settings for `make docs`.

The source is the whole repository, so that a link means the same on the site and in a clone. The
README is the front page, and its tables of pages are the site's menu.
"""

import re
import shutil
from pathlib import Path

import pyopso

project = "pyopso"
release = pyopso.__version__
root_doc = "README"
include_patterns = ["*.md", "docs/*.md"]
exclude_patterns = [".*", "build", "dist", "shared"]

extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_mock_imports = ["optuna", "scipy", "sklearn"]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"pyopso {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False


SCRIPT = """<details><summary>The script</summary>

```{literalinclude} /\\1
:language: python
```

</details>

"""


def add_menu(_app, name, source):
    if name != root_doc:
        return
    manual = source[0].partition("\n## The manual\n")[2]
    for group in manual.split("\n### ")[1:]:
        caption = group.partition("\n")[0]
        rows = re.findall(r"^\| \[(.+?)\]\((\S+)\.md\) \|", group, re.MULTILINE)
        entries = "".join(f"{title} <{path}>\n" for title, path in rows)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def show_examples(_app, name, source):
    """Takes the pictures that `make docs` has just drawn, and folds scripts into the gallery."""
    source[0] = re.sub(r"(?:docs/)?images/(?=\S+\.(?:png|gif))", "/build/pictures/", source[0])
    if name == "docs/gallery":
        source[0] = re.sub(r"```sh\npython (examples/\S+)\n", SCRIPT + r"\g<0>", source[0])


def add_index(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_menu)
    app.connect("source-read", show_examples)
    app.connect("build-finished", add_index)
