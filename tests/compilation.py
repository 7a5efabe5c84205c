"""Prints the flags that turn off XLA's optimisations, since the suite's time goes to compiling."""

from jaxlevy.support.backend import is_known_option

_QUICK = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    # These keep each worker to its own core.
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_multi_thread_eigen": False,
}


def quick_options():
    return {name: value for name, value in _QUICK.items() if is_known_option(name, value)}


if __name__ == "__main__":
    print(*(f"--{name}={value}" for name, value in quick_options().items()))
