"""MkDocs hooks that lay the site out like the repository, show the notebooks, and typeset formulas as MathML."""

import html
import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
# What pymdownx.arithmatex leaves for a script in the browser to typeset.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


class Notebook(File):
    """A notebook as a page, with the outputs that were saved in it."""

    def is_documentation_page(self) -> bool:
        return True

    @property
    def content_string(self) -> str:
        cells = json.loads((ROOT / self.src_uri).read_text("utf-8"))["cells"]
        return "\n\n".join(map(cell_as_markdown, cells))


def cell_as_markdown(cell: dict[str, Any]) -> str:
    source = "".join(cell["source"])
    if cell["cell_type"] != "code":
        return source
    outputs = "".join(map(output_as_markdown, cell["outputs"]))
    # A stream is saved in pieces, which belong in one block.
    return f"```python\n{source}\n```\n\n" + outputs.replace('</pre>\n\n<pre class="output">', "")


def output_as_markdown(output: dict[str, Any]) -> str:
    data = output.get("data") or {"text/plain": output["text"]}
    if "image/png" in data:
        return f'<p><img alt="Plot" src="data:image/png;base64,{"".join(data["image/png"]).strip()}"></p>\n\n'
    return f'<pre class="output">{html.escape("".join(data["text/plain"]))}</pre>\n\n'


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """With the same paths as in the repository, one relative link works in both."""
    manual = [file for file in files if file.src_dir == config.docs_dir]
    paths = [f"docs/{file.src_uri}" for file in manual if file.inclusion.is_included()]
    for file in manual:
        files.remove(file)
    location = str(ROOT), config.site_dir, config.use_directory_urls
    for path in ["README.md", "notebooks/README.md", *paths]:
        files.append(File(path, *location))
    for notebook in sorted(ROOT.glob("notebooks/*.ipynb")):
        files.append(Notebook(f"notebooks/{notebook.name}", *location))
    return files


def on_page_content(content: str, **_: Any) -> str:
    def typeset(formula: re.Match[str]) -> str:
        tag, latex = formula.groups()
        mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        # latex2mathml takes ± for a letter, which has no space around it.
        mathml = mathml.replace("<mi>&#x000B1;</mi>", "<mo>&#x000B1;</mo>")
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
