"""The kinds of program that a verb may be called from."""

import contextlib
import functools

import jax
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

from tests.verbs import HOT_PATHS, IN_CI

TIMES = np.array([0.5, 0.4])


def each_verb(names=HOT_PATHS, in_ci=IN_CI):
    """Runs a test for each name. One worker takes all the tests of a verb, since they share compiled code."""

    def case(name):
        return pytest.param(
            name, marks=[pytest.mark.xdist_group(name), *[pytest.mark.exhaustive] * (name not in in_ci)]
        )

    return pytest.mark.parametrize("name", list(map(case, names)))


@functools.cache
def usual(name, t=0.5):
    verb, model = HOT_PATHS[name]
    return np.asarray(verb(model(), t))


def assert_usual(name, found, times=0.5):
    expected = usual(name, times) if np.ndim(times) == 0 else np.stack([usual(name, float(t)) for t in times])
    # The order of a sum may change, and with it where a search stops.
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-8, equal_nan=False, strict=True)


@contextlib.contextmanager
def strict_promotion():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@functools.cache
def mesh():
    """As `jax.make_mesh` gives by default, with an explicit axis."""
    return jax.make_mesh((2,), ("days",), devices=jax.devices("cpu"))


def placed(array):
    return jax.device_put(array, NamedSharding(mesh(), PartitionSpec("days")))


def on_each_device(fn):
    """`fn` of the one member of a batch that each device has, by `shard_map` with its defaults."""

    def on_share(share):
        return jax.tree.map(lambda leaf: leaf[None], fn(jax.tree.map(lambda leaf: leaf[0], share)))

    return jax.shard_map(on_share, mesh=mesh(), in_specs=PartitionSpec("days"), out_specs=PartitionSpec("days"))
