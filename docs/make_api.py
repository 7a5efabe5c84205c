"""Writes api.md from the signatures and docstrings of the public names."""

import ast
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jaxlevy
import jaxlevy.plot

PAGE = Path(__file__).with_name("api.md")
SECTIONS = {
    "processes": "Processes",
    "measures": "Lévy measures",
    "fourier": "Laws",
    "chain": "Chains",
    "pricing": "Pricing",
    "calibration": "Calibration",
    "io": "Files",
    "numerics": "Batches",
    "plot": "Pictures, in `jaxlevy.plot`",
}
# Verbs return these, so their constructors are no part of the interface.
NOT_CONSTRUCTED = {"Calibration", "Chain", "Convergence", "Fit", "KilledChain", "Measure", "Process", "Refinement"}
INTRODUCTION = """\
# API reference

Made from the docstrings by `python docs/make_api.py`. These names, with those of `jaxlevy.extend`
([Adding a model](adding-a-model.md)), are the public interface. Every other module and member may change.
"""


def signature(name: str, member: Any) -> str:
    if name in NOT_CONSTRUCTED:
        return name
    parameters = inspect.signature(member).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def as_markdown(docstring: str) -> str:
    def render(paragraph: str) -> str:
        heading, _, body = paragraph.partition("\n")
        if paragraph.startswith(">>>"):
            return f"```pycon\n{paragraph}\n```"
        if paragraph.startswith("    "):
            return f"```text\n{textwrap.dedent(paragraph)}\n```"
        if heading == "Args:":
            return re.sub(r"^(\S[^:]*):", r"- `\1`:", textwrap.dedent(body), flags=re.MULTILINE)
        return f"Returns: {textwrap.dedent(body)}" if heading == "Returns:" else paragraph

    return "\n\n".join(map(render, docstring.split("\n\n")))


def attributes(kind: type) -> Iterator[str]:
    """The documented fields and properties of a result."""
    for base in reversed([base for base in kind.__mro__ if base.__module__.startswith("jaxlevy")]):
        if base.__name__ in ("Process", "Measure"):
            continue
        body = ast.parse(inspect.getsource(base)).body[0].body
        for node, following in itertools.pairwise([*body, None]):
            if isinstance(node, ast.AnnAssign) and isinstance(following, ast.Expr):
                name, text = node.target.id, following.value.value
            elif isinstance(node, ast.FunctionDef) and node.name not in ("for_kernel", "rates"):
                name, text = node.name, ast.get_docstring(node)
            else:
                continue
            if text and not name.startswith("_"):
                yield f"- `.{name}`: " + " ".join(text.partition("\n\n")[0].split())


def entry(name: str, member: Any) -> str:
    parts = [f"### {name}", f"`{signature(name, member)}`", as_markdown(inspect.cleandoc(member.__doc__))]
    if name in NOT_CONSTRUCTED or name == "Quotes":
        parts.append("\n".join(attributes(member)))
    return "\n\n".join(filter(None, parts))


def reference() -> str:
    members = {name: getattr(module, name) for module in (jaxlevy, jaxlevy.plot) for name in module.__all__}
    layers = {layer: [] for layer in SECTIONS}
    for name in sorted(members):
        layers[members[name].__module__.split(".")[1]].append(name)
    contents = [
        f"- **{SECTIONS[layer]}:** " + ", ".join(f"`{name}`" for name in names) for layer, names in layers.items()
    ]
    parts = [INTRODUCTION.rstrip(), "\n".join(contents)]
    for layer, names in layers.items():
        parts += [f"## {SECTIONS[layer]}", *(entry(name, members[name]) for name in names)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
