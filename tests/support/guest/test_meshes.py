import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from scipy import stats

import jaxlevy as jl
from jaxlevy.support import control_flow
from tests.support.guest.programs import mesh, on_each_device, placed

SIGMAS = np.array([0.2, 0.3, 0.4, 0.5])
MESH_IS_SET = pytest.mark.parametrize(
    "context", [contextlib.nullcontext, lambda: jax.set_mesh(mesh())], ids=["", "set"]
)


def below(sigma):
    return jl.cdf(jl.Brownian(sigma), 0.1, 1)


BELOW = stats.norm.cdf(0.1 / SIGMAS)


def test_loops_and_branches_may_start_from_constants():
    def from_constants(x):
        counted = control_flow.while_loop(lambda total: total < 3 * x, lambda total: total + x, 0.0)
        repeated = control_flow.fori_loop(0, 2, lambda _, total: total + x, 0.0)
        scanned = control_flow.scan(lambda pair, _: ((pair[0] + x, 1.0), None), (0.0, 0.0), length=4)[0][0]
        return jnp.stack([counted, repeated, scanned, control_flow.cond(x > 1, lambda: x, lambda: 0.0)])

    found = jax.jit(on_each_device(from_constants))(placed(np.array([1.0, 2.0])))
    assert found.tolist() == [[3, 2, 4, 0], [6, 4, 8, 2]]


def test_a_result_varies_only_along_the_axes_that_its_arguments_do():
    grid = jax.make_mesh((2, 1), ("models", "idle"), devices=jax.devices("cpu"))
    split = PartitionSpec("models")
    sharded = jax.shard_map(jax.vmap(below), mesh=grid, in_specs=split, out_specs=split)
    np.testing.assert_allclose(jax.jit(sharded)(jax.device_put(SIGMAS, NamedSharding(grid, split))), BELOW, rtol=1e-10)


def test_shard_map_needs_no_jit():
    np.testing.assert_allclose(on_each_device(below)(placed(SIGMAS))[:], BELOW[::2], rtol=1e-10)


def test_the_gradient_in_a_shared_parameter_is_the_sum_over_devices():
    x = np.array([0.1, -0.3])

    def total(sigma, x):
        return on_each_device(lambda x: jl.cdf(jl.Brownian(sigma), x, 1))(x).sum()

    with jax.set_mesh(mesh()):
        slope = jax.jit(jax.grad(total))(0.2, placed(x))
    assert slope == pytest.approx(-np.sum(x / 0.2**2 * stats.norm.pdf(x / 0.2)), rel=1e-9)


@pytest.mark.slow
@MESH_IS_SET
def test_a_batch_on_an_explicit_mesh(context):
    with context():
        sigmas = placed(SIGMAS)
        found = [
            jax.jit(jax.vmap(below))(sigmas),
            jl.batch_map(below, sigmas),
            jax.jit(lambda batch: jl.batch_map(below, batch, chunk_size=1))(sigmas),
            jl.cdf(jl.Brownian(1), 0.1 / sigmas, 1),
        ]
        # Each result is on the same mesh, and so goes on with the arrays there.
        np.testing.assert_allclose([values * sigmas for values in found], [BELOW * SIGMAS] * 4, rtol=1e-10)


@pytest.mark.slow
@MESH_IS_SET
def test_constructors_and_a_closure_on_an_explicit_mesh(context):
    def mean(shift):
        X = jl.Triplet(0.04, jl.Atoms([shift, 1], [2, shift]), cutoff=0)
        quotes = jl.Quotes([90, 110], shift, 100, implied_vol=shift)
        return (
            jl.cumulants(X, 1)[0]
            + quotes.maturity.sum()
            + jl.expected_value(jl.Brownian(shift), lambda x: x + shift, 1)
        )

    with context():
        np.testing.assert_allclose(jax.jit(jax.vmap(mean))(placed(SIGMAS)), 6 * SIGMAS, rtol=1e-9)


@pytest.mark.slow
def test_under_set_mesh_a_users_functions_may_close_over_arrays():
    with jax.set_mesh(mesh()):
        two = jnp.asarray(2.0)
        X = jl.Triplet(measure=jl.DensityMeasure(lambda x: jnp.exp(-two * jnp.abs(x))))
        killed = jl.truncate(jl.discretize(jl.Brownian(1), 0.5), 4, where=lambda x: jnp.abs(x) < two)
        quotes, wide = jl.Quotes(100, 1, 100, implied_vol=0.2), jl.Brownian(two)
        found = [
            jax.jit(lambda t: jl.cumulants(X, t)[1])(1.0),
            jl.expectation(killed, lambda x: two * x, 0)[-1],
            jl.calibration_loss(jl.Brownian(0.2), quotes, penalty=lambda X: two * X.sigma),
            jl.batch_map(lambda t: jl.cumulants(wide, t)[1], np.ones(2))[0],
        ]
        forwards = jax.jit(
            jax.vmap(lambda shift: jl.price(jl.Brownian(0.2), jl.Market(100, 0), jl.Payoff(lambda s: s + shift, 1)))
        )(placed(SIGMAS))
    np.testing.assert_allclose(found, [0.5, 3, 0.4, 4], rtol=1e-9)
    np.testing.assert_allclose(forwards, 100 + SIGMAS, rtol=1e-9)


@MESH_IS_SET
def test_concrete_values_are_checked_inside_shard_map(context):
    def built_inside(t):
        jumps = jl.Triplet(measure=jl.DensityMeasure(lambda x: jnp.exp(-2 * jnp.abs(x))), cutoff=0)
        plane = jl.Triplet(np.diag([0.04, 0.09]))
        killed = jl.truncate(jl.discretize(jl.Brownian(t), 0.5), 4, where=lambda x: jnp.abs(x) < 2)
        return jnp.stack([jl.cumulants(jumps, t)[1], jl.exponent(plane, t * np.ones(2)).real, t * killed.states[-1]])

    def without_a_forward(t):
        X = jl.Triplet(0.04, jl.DensityMeasure(lambda x: jnp.exp(-jnp.abs(x) / 2)))
        return jl.price(X, jl.Market(100, 0), jl.European(100, t))

    times = np.array([1.0, 2.0])
    with context():
        found = jax.jit(on_each_device(built_inside))(placed(times))
        with pytest.raises(ValueError, match="finite only up to"):
            jax.jit(on_each_device(without_a_forward))(placed(times))
    np.testing.assert_allclose(found, np.transpose([times / 2, -0.065 * times**2, 1.5 * times]), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("by_closure", [False, True])
def test_a_users_density_may_differ_between_devices(by_closure):
    def variance(decay):
        def laplace(x, decay=decay):
            return jnp.exp(-decay * jnp.abs(x))

        return jl.cumulants(jl.Triplet(measure=jl.DensityMeasure(laplace, None if by_closure else decay)), 1)[1]

    decays = np.array([2.0, 3.0])
    with jax.set_mesh(mesh()):
        found = jax.jit(on_each_device(jax.value_and_grad(variance)))(placed(decays))
    np.testing.assert_allclose(found, [4 / decays**3, -12 / decays**4], rtol=1e-8)


@pytest.mark.slow
def test_a_density_that_closes_over_a_traced_value_is_priced():
    def call(X):
        return jl.price(X, jl.Market(100, 0), jl.European(100, 1))

    def by_closure(rate):
        return call(jl.Triplet(0.04, jl.DensityMeasure(lambda x: rate * 4.5 * jnp.exp(-9 * jnp.abs(x)))))

    assert jax.jit(by_closure)(2.0) == pytest.approx(float(call(jl.Kou(0.2, 2, 0.5, 9, 9))), rel=1e-8)


@pytest.mark.exhaustive
def test_the_gradient_of_a_density_on_a_stable_clock_in_shard_map():
    def density(alpha):
        return jl.density(jl.NormalTemperedStable(alpha, 5, 2, [-0.1, -0.05], 0.04 * np.eye(2)), [0.1, 0], 0.5)

    alphas = np.array([0.4, 0.6])
    differences = [(density(alpha + 1e-4) - density(alpha - 1e-4)) / 2e-4 for alpha in alphas]
    np.testing.assert_allclose(jax.jit(on_each_device(jax.grad(density)))(placed(alphas)), differences, rtol=1e-5)


def test_under_set_mesh_concrete_arrays_are_still_checked_and_may_set_shapes():
    with jax.set_mesh(mesh()):
        h = jnp.asarray(0.25)
        with pytest.raises(ValueError, match="t must be"):
            jl.cdf(jl.Brownian(1), 0, -h)
        states = jax.jit(lambda sigma: jl.truncate(jl.discretize(jl.Brownian(sigma), h), 0.5).states)(0.2)
    assert states.tolist() == [-0.5, -0.25, 0, 0.25, 0.5]


def test_batch_map_keeps_to_the_mesh_or_the_device_that_it_is_given():
    first = jax.devices("cpu")[:1]
    assert jl.batch_map(jnp.sin, placed(SIGMAS), devices=first).devices() == set(first)
    with jax.set_mesh(jax.make_mesh((1,), ("alone",), (AxisType.Auto,), devices=first)):
        assert jl.batch_map(jnp.sin, SIGMAS).devices() == set(first)
        with pytest.raises(ValueError, match="Leave devices out"):
            jl.batch_map(jnp.sin, SIGMAS, devices=first)
    split = PartitionSpec("days")
    inside = jax.shard_map(
        lambda x: jl.batch_map(jnp.sin, x, chunk_size=1), mesh=mesh(), in_specs=split, out_specs=split
    )
    np.testing.assert_allclose(jax.jit(inside)(placed(SIGMAS)), np.sin(SIGMAS))
