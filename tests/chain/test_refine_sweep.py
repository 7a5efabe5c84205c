"""`refine` against Fourier values, over seeded models and payoffs."""

import collections
import functools
import os

import jax
import jax.numpy as jnp
import numpy as np

import jaxlevy as jl


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def tempered(rng, sigma, indices):
    """One type of process, and so one compilation, for several kinds of jumps."""
    sides = [[spread(rng, 0.05, 2), spread(rng, 2.5, 20), index] for index in indices]
    names = [f"{name}_{side}" for side in ("down", "up") for name in ("weight", "decay", "index")]
    return jl.Brownian(sigma, rng.normal() / 3) + jl.TemperedStable(**dict(zip(names, np.ravel(sides), strict=True)))


def bump(x, params):
    weight, decay, index = params
    return weight * jnp.exp(-decay * x**2) * (1 + jnp.tanh(5 * x) / 2) / jnp.abs(x) ** (1 + index)


KINDS = {
    "infinite variation": lambda rng: tempered(rng, 0.0, [rng.uniform(1, 1.9)] * 2),
    "unequal indices": lambda rng: tempered(rng, 0.0, rng.uniform(0, 1.9, 2)),
    "finite variation": lambda rng: tempered(rng, 0.0, [rng.uniform(0, 0.95)] * 2),
    "variance gamma": lambda rng: tempered(rng, 0.0, [0.0, 0.0]),
    "compound Poisson": lambda rng: tempered(rng, 0.0, [-1.0, -1.0]),
    "with diffusion": lambda rng: tempered(rng, spread(rng, 0.02, 1), [rng.uniform(-1, 1.8)] * 2),
    "Merton": lambda rng: jl.Merton(
        spread(rng, 0.02, 0.5), spread(rng, 0.1, 20), rng.normal() / 4, spread(rng, 0.005, 0.4), rng.normal() / 3
    ),
    "stable": lambda rng: jl.Stable(rng.uniform(0.5, 1.95), rng.uniform(-1, 1), spread(rng, 0.05, 3), rng.normal()),
    "user density": lambda rng: jl.Triplet(
        0.0, jl.DensityMeasure(bump, (spread(rng, 0.1, 1), spread(rng, 1, 20), rng.uniform(0.5, 1.8))), rng.normal() / 3
    ),
}


def payoff(xp, kind, level, width, x):
    """Put, digital, corridor, butterfly, smooth step, call and absolute value: the first five are bounded."""
    y = (x - level) / width
    growth = xp.expm1(x - level)
    shapes = [
        xp.maximum(-growth, 0),
        (y > 0) * 1.0,
        (xp.abs(y) < 0.5) * 1.0,
        xp.maximum(1 - xp.abs(y), 0),
        xp.tanh(y),
        xp.maximum(growth, 0),
        xp.abs(x - level),
    ]
    return jnp.select([kind == k for k in range(len(shapes))], shapes) if xp is jnp else shapes[kind]


@jax.jit
def fourier_value(X, kind, level, width, t):
    breakpoints = level + width * jnp.array([-1, -0.5, 0, 0.5, 1])
    return jl.expected_value(X, functools.partial(payoff, jnp, kind, level, width), t, breakpoints=breakpoints)


def cases(seed, each):
    rng = np.random.default_rng(seed)
    for name, draw in KINDS.items():
        for _ in range(each):
            X, t = draw(rng), spread(rng, 0.05, 3)
            kind = int(rng.integers(5 if name == "stable" else 7))
            yield name, X, t, (kind, rng.normal() * np.sqrt(t) / 2, spread(rng, 0.05, 1)), 10.0 ** -rng.integers(4, 8)


def test_the_stated_error_covers_the_true_one():
    ratios, misses = [], collections.Counter()
    for name, X, t, shape, tol in cases(int(os.environ.get("JAXLEVY_SWEEP_SEED", "0")), 24):
        result = jl.refine(X, functools.partial(payoff, np, *shape), t, tol, progress=False)
        ratios.append(abs(result.value - float(fourier_value(X, *shape, t))) / result.error)
        misses[name] += not result.converged
    print(f"{len(ratios)} cases; true/stated: median {np.median(ratios):.2g}, most {max(ratios):.2g}; unmet {misses}")
    assert len(ratios) >= 200
    assert np.mean(np.array(ratios) <= 1) >= 0.99
    assert np.max(ratios) <= 3
    assert misses.total() <= 0.03 * len(ratios)
