"""Every verb on every model, under each transformation. Run it with `make test ARGS="-m exhaustive"`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.verbs import FURTHER_VERBS, MODELS, SPATIAL_MODELS, SPATIAL_VERBS, VARYING_MODELS, VERBS

pytestmark = pytest.mark.exhaustive

SEARCHES = ("calibrate", "fit")
PAIRS = [(verb, model) for verb in VERBS if verb not in (*SEARCHES, "sample_paths") for model in MODELS]
PAIRS += [(verb, model) for verb in SPATIAL_VERBS for model in SPATIAL_MODELS]

ON_PATHS = ["Asian", "geometric Asian", "Lookback", "Lookback on dates"]
FURTHER_PAIRS = [(verb, model) for verb in [*ON_PATHS, "log_sf", "ruin by a time"] for model in MODELS]
FURTHER_PAIRS += [(verb, model) for verb in ON_PATHS for model in ["piecewise", "self-similar"]]
# Continuous levels need a triplet that changes only at switches, and without a price's drift this Kou explodes.
REFUSED = [("Barrier", "self-similar"), ("cdf", "local Kou")]
VARYING_PAIRS = [
    (verb, model)
    for verb in ["cdf", "European", "Barrier", "Barrier on dates", "American"]
    for model in VARYING_MODELS
    if (verb, model) not in REFUSED
]


def along_a_line(verb, model):
    """The verb as a function of a step that scales the time and every parameter, each at its own rate."""
    leaves, structure = jax.tree.flatten((MODELS | SPATIAL_MODELS | VARYING_MODELS)[model]())
    # A parameter at -1 is on the edge of its range.
    rates = [0.0 if np.all(leaf == -1) else np.cos(1.0 + index) for index, leaf in enumerate(leaves)]

    def value(step):
        X = jax.tree.unflatten(structure, [leaf * (1 + rate * step) for leaf, rate in zip(leaves, rates, strict=True)])
        values = jnp.ravel((VERBS | SPATIAL_VERBS | FURTHER_VERBS)[verb](X, 0.5 + 0.3 * step))
        finite = jnp.where(jnp.isinf(values), 0.0, values)
        return jnp.mean(finite * np.linspace(1, 2, len(values)))

    return value


@pytest.mark.parametrize(("verb", "model"), PAIRS + FURTHER_PAIRS + VARYING_PAIRS)
def test_gradient_under_jit_and_vmap_matches_differences(verb, model):
    # Graded chains are laid out anew at small intervals of the parameters, which moves a price by about 1e-7.
    step = 1e-5 if model in VARYING_MODELS else 1e-3
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(along_a_line(verb, model))))(np.array([-step, 0, step]))
    assert np.isfinite(values).all()
    assert float(slopes[1]) == pytest.approx(float(values[2] - values[0]) / (2 * step), rel=1e-3, abs=1e-5)


@pytest.mark.parametrize(("verb", "model"), PAIRS)
def test_hessian_matches_differences(verb, model):
    slope = jax.grad(along_a_line(verb, model))
    slope_and_curvature = jax.jit(lambda step: jax.jvp(slope, (step,), (1.0,)))
    (before, _), (_, curvature), (after, _) = map(slope_and_curvature, (-1e-3, 0.0, 1e-3))
    assert float(curvature) == pytest.approx(float(after - before) / 2e-3, rel=1e-2, abs=1e-3)


@pytest.mark.parametrize("verb", [*SEARCHES, "sample_paths"])
@pytest.mark.parametrize("model", MODELS)
def test_the_rest_give_numbers(verb, model):
    assert np.isfinite(VERBS[verb](MODELS[model](), 0.5)).all()
