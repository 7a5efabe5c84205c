import gc
import os
import shutil
import subprocess
import sys
import tempfile

import jax

# Workers and their child processes share a GPU, of which each would otherwise reserve three quarters.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)

# Tracing makes millions of small objects, and records a traceback for each operation.
gc.set_threshold(200_000, 50, 1000)
jax.config.update("jax_traceback_in_locations_limit", 0)


def pytest_configure(config):
    # Set XLA_FLAGS, even to nothing, to test fully optimised code. Workers inherit both variables.
    if "XLA_FLAGS" not in os.environ:
        # XLA reads its flags as it starts and aborts on one that it doesn't know, so another process must ask it.
        asked = [sys.executable, "-m", "tests.compilation"]
        os.environ["XLA_FLAGS"] = subprocess.check_output(asked, cwd=config.rootpath, text=True).strip()
    if "JAXLEVY_TEST_CACHE" not in os.environ:
        folder = os.environ["JAXLEVY_TEST_CACHE"] = tempfile.mkdtemp(prefix="jaxlevy-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    # What one worker compiles, the others load.
    jax.config.update("jax_compilation_cache_dir", os.environ["JAXLEVY_TEST_CACHE"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
