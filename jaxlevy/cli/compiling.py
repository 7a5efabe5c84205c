"""A command runs its code once, so its time goes to tracing and compiling. These settings shorten both."""

import gc
import os
import re
from pathlib import Path

import jax
import jaxlib
import platformdirs

DAMAGED_ENTRY = r"Error reading persistent compilation cache entry for '(\w+)'"
"""JAX's warning. It then compiles again, but does not replace the entry."""


def start_quickly() -> None:
    """For a process that does nothing else: the settings last, and garbage is seldom collected."""
    gc.set_threshold(200_000, 50, 1000)
    gc.freeze()
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # XLA stops at a flag that it doesn't know, and can be asked only once it has read them.
    older_emitters = " --xla_cpu_use_fusion_emitters=false" if jaxlib.__version__.startswith("0.10.") else ""
    os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1" + older_emitters)


def use_compilation_cache() -> None:
    """Keep compiled code between runs, unless JAX's own settings say where or forbid it."""
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] is not None or not settings["jax_enable_compilation_cache"]:
        return
    folder = platformdirs.user_cache_path("jaxlevy")
    try:
        # Private, since whoever can write compiled code there can run it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def discards_damaged_entry(warning: str) -> bool:
    """Whether the warning is of a damaged entry in the cache, which is now gone along with those of its name."""
    found, folder = re.match(DAMAGED_ENTRY, warning), jax.config.values["jax_compilation_cache_dir"]
    entries = list(Path(folder).glob(f"{found[1]}-*-cache")) if found and folder else []
    try:
        for entry in entries:
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(entries)
