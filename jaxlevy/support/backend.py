"""Every choice that depends on the back end. Those for the CPU are measured; those for accelerators are estimates."""

import functools
import logging
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

matmul = functools.partial(jnp.matmul, precision="highest")
"""The matrix product in full precision. By default an accelerator rounds float32 factors to fewer digits."""


class Tuning(NamedTuple):
    interval_crossover: int
    """The states at which a dense exponential takes as long as a series, from the `crossover` benchmark."""
    region_crossover: int
    """The same for any region other than an interval."""
    chunk_scale: int
    """How many times larger a chunk of work is than one that suits a CPU's cache."""
    parallel_starts: bool
    """Whether a search's starts run side by side, which makes each wait for the slowest."""
    library_inverse: bool
    """Whether a matrix is inverted by the back end's own solver. A CPU's stalls when other programs are running."""
    longest_fft: float
    """A longer transform is quicker in two stages."""


_CPU = Tuning(
    interval_crossover=75,
    region_crossover=100,
    chunk_scale=1,
    parallel_starts=False,
    library_inverse=False,
    longest_fft=2**14,
)
# On an accelerator a matrix product is cheap, and a loop of small kernels waits on its launches.
_ACCELERATOR = Tuning(
    interval_crossover=768,
    region_crossover=1024,
    chunk_scale=8,
    parallel_starts=True,
    library_inverse=True,
    longest_fft=math.inf,
)
_SHORT_KERNEL = {
    # By default XLA spreads even a tiny program over the CPU's threads, and waking them takes longer than the work.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # The older emitters compile sooner. jax 0.12 no longer has them.
    "xla_cpu_use_fusion_emitters": False,
}


def platform() -> str:
    """Where a computation goes by default, which `jax.default_device` may have changed."""
    device = jax.default_device.value
    return jax.default_backend() if device is None else device if isinstance(device, str) else device.platform


def tuning() -> Tuning:
    return _CPU if platform() == "cpu" else _ACCELERATOR


def prefers_dense(states: int, is_interval: bool, times: int = 1, functions: int = 1) -> bool:
    """Whether dense exponentials, one for each time, beat a series, which is summed for each function."""
    crossover = tuning().interval_crossover if is_interval else tuning().region_crossover
    # A series for a range of times is about three times as long as one for a single time.
    series_cost = max(states / crossover, 1) * (1 + functions) / 2 * min(times, 3)
    return times * (states / crossover) ** 3 <= series_cost


@functools.cache
def short_kernel_options() -> dict[str, Any]:
    """Compiler options for a kernel that runs in microseconds: those that this XLA knows."""
    return {name: value for name, value in _SHORT_KERNEL.items() if is_known_option(name, value)}


def is_known_option(name: str, value: Any) -> bool:
    """XLA's options come and go between versions, and it refuses a whole set for one that it doesn't know."""
    try:
        jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError as error:
        logging.getLogger("jaxlevy").info(
            "Compiling without %s, which jax %s refuses: %s", name, jax.__version__, error
        )
        return False
    return True
