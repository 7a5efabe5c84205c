import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.support.batching.chunks import vmapped_in_chunks
from tests.support.batching.sweeps import MODELS, survives

ROOT = Path(__file__).parents[3]


@pytest.mark.slow
def test_two_processes_with_two_devices_each_give_the_results_of_one_device(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    files = [tmp_path / f"{index}.npz" for index in range(2)]
    command = [sys.executable, "-m", "tests.support.batching.sweeps"]
    runs = [subprocess.Popen([*command, file, address, str(index)], cwd=ROOT) for index, file in enumerate(files)]
    try:
        expected = [survives(X) for X in MODELS]
        assert [run.wait(timeout=400) for run in runs] == [0, 0]
    finally:
        for run in runs:
            run.kill()
    for file in files:
        with np.load(file) as results:
            assert results["devices"].tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
            np.testing.assert_allclose(results["sweep"], expected, rtol=1e-11)
            np.testing.assert_allclose(results["days"], [0.2, 0.3, 0.4], rtol=1e-7)


@pytest.mark.parametrize("count", [0, 1, 7])
def test_any_length_in_any_chunks(count):
    a, b = np.arange(count, dtype=float), np.ones((count, 2))
    total, parts = jl.batch_map(lambda a, b: (a + b.sum(), {"scaled": a * b}), a, b, chunk_size=3)
    np.testing.assert_array_equal(total, a + 2)
    np.testing.assert_array_equal(parts["scaled"], a[:, None] * b)


def test_lists_are_stacked():
    assert jl.batch_map(lambda X: jl.exponent(X, 2).real, [jl.Brownian(1), jl.Brownian(3)]).tolist() == [-2, -18]
    assert jl.batch_map(jnp.sum, [[1, 2], [3, 4]]).tolist() == [3, 7]


def test_padding_adds_nothing_to_derivatives():
    def total(scale):
        return jl.batch_map(lambda x: (scale * x) ** 3, np.arange(1.0, 6), chunk_size=2).sum()

    assert jax.jit(jax.hessian(total))(1.0) == 6 * 225


def test_chunks_keep_to_the_memory_given():
    def spectrum(frequency):
        return jnp.abs(jnp.fft.fft(jnp.exp(1j * frequency * jnp.arange(2**14)))).max()

    def needed(memory):
        compiled = jax.jit(lambda x: jl.batch_map(spectrum, x, memory=memory)).lower(np.ones(256)).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert needed(4e6) <= 4e6 < 3e7 / jax.device_count() < needed(1e9)


@pytest.mark.parametrize(
    ("batches", "options", "message"),
    [
        ((np.ones(2), np.ones(3)), {}, "same leading axis"),
        ((1.0,), {}, "same leading axis"),
        (([jl.Brownian(1), jl.NIG(2, 0, 1)],), {}, "one type and one shape"),
        ((np.ones(2),), {"chunk_size": 0}, "chunk_size must be"),
        ((np.ones(2),), {"devices": ["gpu"]}, "devices must be"),
        ((np.ones(2),), {"memory": -1}, "memory must be"),
    ],
)
def test_bad_arguments(batches, options, message):
    with pytest.raises(ValueError, match=message):
        jl.batch_map(jnp.sum, *batches, **options)


def test_a_large_vmap_goes_in_chunks_with_shared_and_mapped_arguments():
    scaled = vmapped_in_chunks(lambda shared, pair: shared * jnp.cumsum(pair[0]) + pair[1], 4)
    rows = np.arange(33.0).reshape(11, 3)
    mapped = jax.vmap(scaled, (None, (0, None)))
    np.testing.assert_array_equal(mapped(2.0, (rows, 1.0)), 2 * rows.cumsum(axis=1) + 1)
    assert "scan" in str(jax.make_jaxpr(mapped)(2.0, (np.tile(rows, (4, 1)), 1.0)))
