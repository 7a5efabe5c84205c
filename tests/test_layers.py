"""The package's layers, and what importing it may do."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxlevy as jl

PACKAGE = Path(jl.__file__).parent
PURE = [
    "support",
    "numerics",
    "measures",
    "processes",
    "fourier",
    "chain",
    "induction",
    "passage",
    "pricing",
    "calibration",
    "paper",
]
LAYERS = [*PURE, "io", "plot", "cli"]
CORE_DEPENDENCIES = {"jax", "numpy", "equinox", "optax", "jaxlevy", *sys.stdlib_module_names}


def imports(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def test_every_package_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    allowed = tuple(f"jaxlevy.{name}." for name in LAYERS[: LAYERS.index(layer) + 1])
    own = [(file, name) for file, name in imports(layer) if name.startswith("jaxlevy")]
    assert own
    assert [(file, name) for file, name in own if not f"{name}.".startswith(allowed)] == []


@pytest.mark.parametrize("layer", [*PURE, "io"])
def test_the_library_needs_no_extra_and_no_private_module(layer):
    assert [entry for entry in imports(layer) if entry[1].partition(".")[0] not in CORE_DEPENDENCIES] == []
    assert [entry for entry in imports(layer) if entry[1].startswith(("jax._src", "equinox.internal"))] == []


def test_importing_changes_no_setting_and_starts_no_back_end():
    # jax_num_cpu_devices can be set, as jax.distributed can be started, only before the first computation.
    program = """
import sys, jax
before = dict(jax.config.values)
import jaxlevy
assert {name: jax.config.values[name] for name in before} == before
assert not {"matplotlib", "pandas", "typer"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 5)
assert len(jax.devices("cpu")) == 5
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=PACKAGE.parent)
