"""Run as a program: one of two processes, each with two virtual CPU devices. It saves its results to a file."""

import sys

import jax
import numpy as np

import jaxlevy as jl

MODELS = [jl.NIG(15, beta, 0.5) for beta in range(-7, 0)]


def survives(X):
    return jl.survival(X, 0.5, lower=-0.2)


def calibrated(quotes):
    return jl.calibrate(jl.Brownian(0.3), quotes, starts=1).model.sigma


if __name__ == "__main__":
    output, address, index = sys.argv[1:]
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 2)
    jax.distributed.initialize(address, 2, int(index), coordinator_bind_address=address)

    days = [jl.Quotes(np.linspace(90, 110, size), 0.5, 100, implied_vol=0.1 * size) for size in (2, 3, 4)]
    pinned = jax.device_put(np.zeros(8), jax.local_devices()[0])
    np.savez(
        output,
        sweep=jl.batch_map(survives, MODELS, chunk_size=1),
        days=jl.batch_map(calibrated, jl.Quotes.stack(days)),
        devices=jl.batch_map(lambda _: jax.lax.axis_index("batch"), pinned, chunk_size=2),
    )
