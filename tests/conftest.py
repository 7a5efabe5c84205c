import os

import jax

# The suite's time goes to compiling, which these flags cut to a third. XLA aborts on a flag that it doesn't know,
# so they are tied to its version. Set XLA_FLAGS, even to nothing, to test fully optimised code.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes",
    )
jax.config.update("jax_enable_x64", True)
