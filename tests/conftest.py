import os

import jax

# The suite's time goes to compiling, which these flags cut to a third. Set XLA_FLAGS, even to nothing, to test
# fully optimised code.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true",
)
jax.config.update("jax_enable_x64", True)
