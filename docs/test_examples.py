"""Runs each page of the manual in an empty folder: its Python blocks, and the `jaxlevy` commands in its others.

Also checks that links and paths lead somewhere, and that the reference is complete.
"""

import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parent
README = DOCS.parent / "README.md"
# In reverse the tutorials, which take longest, start early.
PAGES = [README, *sorted(DOCS.rglob("*.md"), reverse=True), DOCS.parent / "notebooks" / "README.md"]


def name(page: Path) -> str:
    return page.relative_to(DOCS.parent).as_posix()


def script(page: Path) -> str:
    steps = []
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        if language in ("python", "py"):
            steps.append(block)
            continue
        for arguments in re.findall(r"^(?:\$ )?jaxlevy (.*)", block.replace("\\\n", " "), re.MULTILINE):
            command = f'"{sys.executable}" -m jaxlevy {arguments}'
            steps.append(f"__import__('subprocess').run({command!r}, shell=True, check=True)")
    return "\n".join(steps)


@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=name)
def test_examples_run(page: Path, tmp_path: Path) -> None:
    (tmp_path / "examples.py").write_text(script(page), "utf-8")
    # The pages assume x64; the README runs with JAX's defaults, as it does for a new user.
    settings = {"JAX_ENABLE_X64": "0", "XLA_FLAGS": ""} if page == README else {"JAX_ENABLE_X64": "1"}
    environment = {**os.environ, **settings, "MPLBACKEND": "Agg"}
    run = subprocess.run([sys.executable, "examples.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page: Path) -> None:
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+\.\w+|[^)#\s]+/)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_files_that_pages_name_exist() -> None:
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    paths = re.findall(r"`((?:jaxlevy|tests|benchmarks|docs)/[\w/.-]*)`", text)
    assert [path for path in paths if not (DOCS.parent / path).exists()] == []


def test_the_reference_has_each_public_name_once() -> None:
    def exports(module: str) -> list[str]:
        return [f"{module}.{member}" for member in importlib.import_module(module).__all__]

    public = {module: exports(module) for module in ("jaxlevy", "jaxlevy.extend", "jaxlevy.numpyro", "jaxlevy.plot")}
    text = "\n".join(page.read_text("utf-8") for page in DOCS.glob("reference/*.md"))
    # The entry for a module shows all that it exports.
    shown = [path for entry in re.findall(r"^::: (\S+)", text, re.MULTILINE) for path in public.get(entry, [entry])]
    assert sorted(shown) == sorted(path for paths in public.values() for path in paths)
