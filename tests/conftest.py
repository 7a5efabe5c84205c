import gc
import os

import jax

# The suite's time goes to compiling, which these flags cut to a third. The last keep each worker to its own core.
QUICK_COMPILATION = [
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes",
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_cpu_scheduler_type=CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "--xla_cpu_multi_thread_eigen=false",
]
# XLA aborts on a flag that it doesn't know, so they are tied to its version. Set XLA_FLAGS, even to nothing, to test
# fully optimised code.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_COMPILATION))
jax.config.update("jax_enable_x64", True)

# Tracing makes millions of small objects, and records a traceback for each operation.
gc.set_threshold(200_000, 50, 1000)
jax.config.update("jax_traceback_in_locations_limit", 0)
