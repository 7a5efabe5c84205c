"""The time of exp(tQ)f, from the rates, over that of its FFTs alone.

The transforms are counted in one run without compilation. Each kind is then timed in a compiled loop.
"""

import collections
import contextlib
import functools
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from benchmarks.bench import Bench
from benchmarks.jobs._killed import TIME, across_unit_box, cgmy, merton, put
from jaxlevy.numerics.linear.propagator import exponential_action

_INVERSES = {"fft": "ifft", "rfft": "irfft", "rfftn": "irfftn"}


def run(bench: Bench) -> None:
    cases = [(cgmy(), 127)] if bench.quick else [(cgmy(), 2047), (merton(2), 127)]
    for X, side in cases:
        dimension = max(X.event_shape, default=1)
        label = f"{' × '.join([f'{side:,}'] * dimension)} states"
        arguments = (
            across_unit_box(X, side).generator().rates,
            put(side, dimension).reshape([side] * dimension),
            np.array([TIME]),
        )
        whole = bench.time(label, jax.jit(exponential_action), *arguments)
        counts = _count_transforms(functools.partial(exponential_action, *arguments))
        inputs = [jnp.ones(shape, float if name != "fft" else complex) for name, shape in counts]
        floor = bench.time(f"its {counts.total()} FFT calls alone", jax.jit(functools.partial(_bare, counts)), inputs)
        bench.figure(f"time over the floor, {label}", whole.warm / floor.warm)


def _count_transforms(function: Callable[[], Any]) -> collections.Counter:
    """How often each (forward transform, its padded input's shape) or its inverse is called."""
    counts: collections.Counter = collections.Counter()

    def counting(forward: str, transform: Callable[..., Array]) -> Callable[..., Array]:
        def call(values: Array, *options: Any, **named: Any) -> Array:
            result = transform(values, *options, **named)
            shape = list(result.shape)
            if forward != "fft" and jnp.iscomplexobj(result):
                shape[-1] = 2 * shape[-1] - 2
            counts[forward, tuple(shape)] += 1
            return result

        return call

    with contextlib.ExitStack() as stack, jax.disable_jit():
        for forward, inverse in _INVERSES.items():
            for name in (forward, inverse):
                stack.enter_context(mock.patch.object(jnp.fft, name, counting(forward, getattr(jnp.fft, name))))
        function()
    return counts


def _bare(counts: collections.Counter, inputs: list[Array]) -> list[Array]:
    """As many transforms of the same shapes, there and back."""
    results = []
    for ((name, _), count), start in zip(counts.items(), inputs, strict=True):
        forward, inverse = getattr(jnp.fft, name), getattr(jnp.fft, _INVERSES[name])
        values = jax.lax.fori_loop(0, count // 2, lambda _, v, there=forward, back=inverse: back(there(v)), start)
        results.append(forward(values) if count % 2 else values)
    return results
