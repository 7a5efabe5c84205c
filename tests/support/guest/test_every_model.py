"""Types on a mesh are settled in tracing, which is quick enough to try every verb on every model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlevy as jl
from tests.support.guest.programs import TIMES, mesh, on_each_device, placed, strict_promotion
from tests.verbs import COVARIANCE, FURTHER_VERBS, MODELS, SPATIAL_MODELS, SPATIAL_VERBS, VERBS

pytestmark = pytest.mark.exhaustive


def margins():
    return [MODELS["NIG"](), MODELS["CGMY"]()]


def bell(x, decay):
    return jnp.exp(-decay * jnp.sum(x**2, -1))


IN_THE_PLANE = {
    **SPATIAL_MODELS,
    "IsotropicStable": lambda: jl.IsotropicStable(1.5, 0.2),
    "Independent": lambda: jl.Independent(margins()),
    "ClaytonCopula": lambda: jl.ClaytonCopula(margins(), 2, 0.7),
    "image": lambda: jl.linear_image(jl.Independent(margins()), [[1, 0.3], [0.2, 1]]),
    "density in 2-d": lambda: jl.Triplet(COVARIANCE, jl.DensityMeasure(bell, 20)),
    "atoms in 2-d": lambda: jl.Triplet(COVARIANCE, jl.Atoms([[0.1, -0.1], [-0.2, 0.05]], [1, 0.5])),
}
ON_THE_LINE = {**VERBS, **{name: verb for name, verb in FURTHER_VERBS.items() if name != "repeat"}}
PAIRS = [(verb, model) for verb in ON_THE_LINE for model in MODELS]
# A stable law has no forward.
PAIRS += [
    (verb, model)
    for verb in SPATIAL_VERBS
    for model in IN_THE_PLANE
    if (verb, model) != ("Payoff on two assets", "IsotropicStable")
]


@pytest.mark.parametrize(("verb", "model"), PAIRS)
def test_traces_on_a_mesh_under_strict_promotion(verb, model):
    verb, model = {**ON_THE_LINE, **SPATIAL_VERBS}[verb], {**MODELS, **IN_THE_PLANE}[model]

    def of_time(t):
        return jnp.sum(verb(model(), t))

    def of_one_parameter(scale):
        (first, *rest), structure = jax.tree.flatten(model())
        return jnp.sum(verb(jax.tree.unflatten(structure, [first * scale, *rest]), 0.5))

    def of_all(t):
        return jnp.sum(verb(jax.tree.map(lambda leaf: leaf * t, model()), t))

    with jax.set_mesh(mesh()), strict_promotion():
        for fn in (*map(on_each_device, [of_time, of_one_parameter, jax.grad(of_all)]), jax.vmap(of_all)):
            assert jax.eval_shape(fn, placed(TIMES)).shape == np.shape(TIMES)
