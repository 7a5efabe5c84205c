"""A Griffe extension that prepares the package's signatures and docstrings for mkdocstrings."""

import enum
import inspect
import re
from typing import Any

import griffe

import jaxlevy
import jaxlevy.extend


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = "\n\n".join(map(as_markdown, obj.docstring.value.split("\n\n")))

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        """Most annotations are `Any` or an inner alias, which tell a reader less than the docstring does."""
        for parameter in func.parameters:
            parameter.annotation = None

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for module, documented in [(jaxlevy, pkg), (jaxlevy.extend, pkg["extend"])]:
            for name in module.__all__:
                if inspect.isclass(kind := getattr(module, name)):
                    target = documented[name].final_target
                    if module is jaxlevy.extend:
                        hide_inner_members(target, kind)
                    if not (inspect.isabstract(kind) or issubclass(kind, (Warning, enum.Enum))):
                        add_constructor(target, kind)


def as_markdown(paragraph: str) -> str:
    """Docstrings are plain text: an example has no fence, and a star, as in (*t.shape, n), is no emphasis."""
    if paragraph.startswith(">>>"):
        return f"```pycon\n{paragraph}\n```"
    if paragraph.startswith("    "):
        return paragraph
    return re.sub(r"(`[^`]*`)|\*", lambda found: found[1] or r"\*", paragraph)


def hide_inner_members(documented: griffe.Class, kind: type) -> None:
    """Keep the documented methods of a class that users subclass, and the documented fields of any other."""
    for name, member in list(documented.members.items()):
        if not (member.docstring and (inspect.isabstract(kind) or name in inspect.signature(kind).parameters)):
            documented.del_member(name)


def add_constructor(documented: griffe.Class, kind: type) -> None:
    """Equinox writes `__init__` from the fields when the class is made, so the source doesn't show it."""
    parameters = [
        griffe.Parameter(
            each.name,
            kind=griffe.ParameterKind(each.kind.description),
            default=None if each.default is each.empty else repr(each.default),
        )
        for each in inspect.signature(kind).parameters.values()
    ]
    documented.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters)))
