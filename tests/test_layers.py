"""The package's layers, and what importing it may do."""

import ast
import collections
import graphlib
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
    "laws",
    "sampling",
    "induction",
    "passage",
    "pricing",
    "calibration",
    "paper",
]
LAYERS = [*PURE, "io", "plot", "cli"]
CORE_DEPENDENCIES = {"jax", "numpy", "equinox", "optax", "jaxlevy", *sys.stdlib_module_names}
TESTS = Path(__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imported(tree):
    """Every module or member that is imported, inside functions and for the type checker too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports(layer):
    own = [name for name in MODULES if name.startswith(f"jaxlevy.{layer}.")]
    return [(name, target) for name in own for target in imported(MODULES[name])]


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
    allowed = CORE_DEPENDENCIES | ({"dateutil", "openpyxl"} if layer == "io" else set())
    assert [entry for entry in imports(layer) if entry[1].partition(".")[0] not in allowed] == []
    assert [entry for entry in imports(layer) if entry[1].startswith(("jax._src", "equinox.internal"))] == []


def test_no_modules_import_each_other():
    needs = {name: {target for target in imported(tree) if target in MODULES} for name, tree in MODULES.items()}
    assert "jaxlevy.induction.roll_back" in needs["jaxlevy.induction.bermudans"]
    # A circle raises `CycleError`, which lists it.
    assert set(graphlib.TopologicalSorter(needs).static_order()) == set(MODULES)


def test_folders_are_small_and_the_tests_mirror_them():
    for root in (PACKAGE, TESTS):
        counts = collections.Counter(path.parent for path in root.rglob("*.py"))
        assert [folder for folder, count in counts.items() if count > 15] == []
    tested = {path.parent.relative_to(TESTS) for path in TESTS.rglob("test_*.py")}
    assert set(LAYERS) <= {str(folder).split("/")[0] for folder in map(Path.as_posix, tested)}
    unmatched = {folder.as_posix() for folder in tested if not (PACKAGE / folder).is_dir()}
    assert unmatched == {"benchmarks", "support/devices", "support/guest"}


def test_a_name_means_one_thing():
    files = [path.name for layer in PURE for path in (PACKAGE / layer).rglob("*.py")]
    classes = [node.name for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    counts = collections.Counter(name for name in files + classes if not name.startswith("_"))
    assert {name for name, count in counts.items() if count > 1} == {"base.py"}


def test_no_engine_probes_what_it_was_given():
    layers = tuple(f"jaxlevy.{layer}." for layer in ("fourier", "induction", "passage", "pricing"))
    probes = [
        (name, ast.unparse(node))
        for name, tree in MODULES.items()
        for node in ast.walk(tree)
        if name.startswith(layers)
        and isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("hasattr", "getattr", "id")
    ]
    assert probes == []


def test_importing_changes_no_setting_and_starts_no_back_end():
    # jax_num_cpu_devices can be set, as jax.distributed can be started, only before the first computation.
    program = """
import sys, jax
before = dict(jax.config.values)
import jaxlevy
assert {name: jax.config.values[name] for name in before} == before
assert not {"matplotlib", "numpyro", "pandas", "typer"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 5)
assert len(jax.devices("cpu")) == 5
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=PACKAGE.parent)
