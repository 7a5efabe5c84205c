"""The verbs of a killed chain on the line."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

import jaxlevy as jl

STEP = 1 / 32
METHODS = ["dense", "structured"]


def put(x):
    return jnp.maximum(1 - jnp.exp(x), 0.0)


def on_unit_interval(X, **options):
    return jl.truncate(jl.discretize(X, STEP, **options), 1.0)


@functools.cache
def cgmy():
    return on_unit_interval(jl.CGMY(0.05, 4, 8, 1.5))


def test_regions_include_their_boundary_despite_rounding():
    chain = jl.discretize(jl.Brownian(1.0), 0.1)
    for region, steps in [
        ({"radius": 0.3}, range(-3, 4)),
        ({"radius": 0}, [0]),
        ({"lower": -0.25, "upper": 0.7}, range(-2, 8)),
        ({"radius": 0.3, "lower": 0.1}, [1, 2, 3]),
        ({"radius": 0.5, "where": lambda x: abs(x) > 0.35}, [-5, -4, 4, 5]),
        ({"count": 3}, [-1, 0, 1]),
        ({"count": 2, "lower": 0.3}, [3, 4]),
        ({"count": 2, "upper": 0.25}, [1, 2]),
    ]:
        np.testing.assert_allclose(jl.truncate(chain, **region).states, 0.1 * np.array(steps), atol=1e-15)


def test_jumps_that_leave_count_in_the_diagonal():
    X = jl.Triplet(measure=jl.Atoms([1.0, -2.0, 7.0], [3.0, 5.0, 11.0]), cutoff=0)
    killed = jl.truncate(jl.discretize(X, 1.0, "upwind"), 1.0)
    np.testing.assert_allclose(jl.generator(killed), [[-19, 3, 0], [0, -19, 3], [5, 0, -19]], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_verbs_agree_with_scipy(method):
    killed, times = cgmy(), np.array([[0, 0.01], [0.5, 3]])
    states = np.asarray(killed.states)
    matrices = linalg.expm(times[..., None, None] * np.asarray(jl.generator(killed)))
    functions = np.stack([put(states), np.exp(3j * states), 0 * states], axis=1)
    values = jl.expectation(killed, functions, times, method)
    np.testing.assert_allclose(values, matrices @ functions, atol=1e-11)
    assert not np.any(values[..., 2])

    row = matrices[1, 0, len(states) // 2]
    np.testing.assert_allclose(jl.distribution(killed, 0.5, method=method), row, atol=1e-12)
    assert np.all(jl.distribution(killed, 1e-3, method=method) >= 0)
    assert jl.deficit(killed, 0.5, method=method) == pytest.approx(1 - row.sum(), abs=1e-12)
    np.testing.assert_allclose(jl.expectation(killed, put, 0, method), put(states), atol=1e-14)
    if method == "dense":
        np.testing.assert_allclose(jl.transition_matrix(killed, times), matrices, atol=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_a_stiff_chain_decays_at_its_lowest_eigenvalue(method):
    """It makes 2·10⁶ jumps in a unit of time."""
    killed = on_unit_interval(jl.Brownian(45.0))
    mode, angle = np.sin(np.pi * np.arange(1, 66) / 66), np.pi / 66
    for t in (1e-3, 1.0):
        decay = np.exp(-t * 45**2 / STEP**2 * (1 - np.cos(angle)))
        np.testing.assert_allclose(jl.expectation(killed, mode, t, method), decay * mode, atol=1e-10)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_exponential_payoff_is_not_drowned_by_its_largest_values(sign):
    killed = jl.truncate(jl.discretize(jl.Brownian(1.0, 0.2), 1.0), 32)
    call = np.maximum(np.exp(sign * np.asarray(killed.states)) - 1, 0)
    dense, structured = (jl.expectation(killed, call, 2.0, method) for method in METHODS)
    np.testing.assert_allclose(structured, dense, rtol=1e-10, atol=1e-11)


def test_a_chain_of_one_state():
    killed = jl.truncate(jl.discretize(jl.Brownian(1.0), 1.0), 0.5)
    for method in METHODS:
        assert jl.expectation(killed, 2, 0.7, method) == pytest.approx(2 * np.exp(-0.7), abs=1e-12)


def test_empty_input_gives_empty_output():
    assert jl.expectation(cgmy(), put, []).shape == (0, 65)
    assert jl.expectation(cgmy(), np.ones((65, 0)), 1).shape == (65, 0)
    assert jl.deficit(cgmy(), []).shape == (0,)


def test_a_function_follows_a_moving_lattice():
    killed = on_unit_interval(jl.Brownian(0.1, drift=5.0), moving=True)
    assert jl.expectation(killed, lambda x: x, 0.2)[32] == pytest.approx(1.0, abs=1e-10)
    np.testing.assert_allclose(jl.expectation(killed, lambda x: x, [0.2, 0.4])[:, 32], [1, 2], atol=1e-10)


def user_density(x, params):
    return params[0] * jnp.exp(-params[1] * jnp.abs(x)) / jnp.abs(x) ** 1.7


def user_value(numbers, method):
    X = jl.Triplet(numbers[0], jl.DensityMeasure(user_density, numbers[1:3]), numbers[3])
    return jl.expectation(on_unit_interval(X), put, numbers[4], method)[32]


@pytest.mark.slow
def test_gradient_in_every_parameter_of_a_user_measure():
    point = np.array([0.02, 0.5, 6.0, 0.1, 0.5])
    differences = [(user_value(point + e, "dense") - user_value(point - e, "dense")) / 2e-6 for e in 1e-6 * np.eye(5)]
    dense, structured = (jax.grad(user_value)(point, method) for method in METHODS)
    np.testing.assert_allclose(dense, differences, rtol=1e-6)
    np.testing.assert_allclose(structured, dense, rtol=1e-9)


def brownian_value(numbers, method):
    return jl.expectation(on_unit_interval(jl.Brownian(numbers[0], numbers[1])), put, numbers[2], method)[30]


@pytest.mark.slow
def test_second_derivatives_agree_between_the_methods_even_at_time_zero():
    for t in (0.5, 0.0):
        point = np.array([0.4, 0.1, t])
        dense, structured = (jax.hessian(brownian_value)(point, method) for method in METHODS)
        assert abs(dense[0, 2]) > 0.01
        np.testing.assert_allclose(structured, dense, rtol=1e-7, atol=1e-9)


def test_derivative_in_several_times_is_the_generator():
    killed, times = cgmy(), np.array([0.0, 1e-4, 2.0])
    generator, f = np.asarray(jl.generator(killed)), np.asarray(put(killed.states))
    slopes = jax.grad(lambda t: jl.expectation(killed, f, t, "structured")[:, 32].sum())(times)
    np.testing.assert_allclose(slopes, [(generator @ linalg.expm(t * generator) @ f)[32] for t in times], rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_bad_element_of_a_batch_is_nan_alone(method):
    batch = np.array([[0.4, 0.1, 0.5], [-1, 0.1, 0.5], [0.4, 0.1, -1], [0.1, 0.8, 2]])
    values = jax.vmap(functools.partial(brownian_value, method=method))(batch)
    assert np.isnan(values[1:3]).all()
    np.testing.assert_allclose(values[::3], [brownian_value(row, "dense") for row in batch[::3]], atol=1e-11)


def test_a_fixed_count_allows_a_traced_step_and_traces_once():
    traces = []

    @jax.jit
    def lost(h):
        traces.append(h)
        return jl.deficit(jl.truncate(jl.discretize(jl.Brownian(0.5), h), count=65), 1.0)

    assert lost(STEP) == pytest.approx(float(jl.deficit(on_unit_interval(jl.Brownian(0.5)), 1.0)), abs=1e-13)
    assert lost(STEP / 2) > 0.5
    assert len(traces) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda chain: jl.truncate(chain), "must be bounded"),
        (lambda chain: jl.truncate(chain, -1), "radius must be"),
        (lambda chain: jl.truncate(chain, lower=1, upper=0), "lower must not exceed upper"),
        (lambda chain: jl.truncate(chain, lower=0.01, upper=0.02), "No point"),
        (lambda chain: jl.truncate(chain, count=4), "odd"),
        (lambda chain: jl.truncate(chain, 1e7), "640,000,001 lattice points"),
        (lambda chain: jl.truncate(chain.process, 1), "jl.discretize"),
        (lambda chain: jax.jit(lambda r: jl.truncate(chain, r))(1.0), "count="),
        (lambda chain: jl.deficit(chain, 1), "jl.truncate"),
        (lambda chain: jl.generator(jl.truncate(chain, 200)), "12,801 states"),
        (lambda chain: jl.expectation(jl.truncate(chain, 200), 1, 1, "dense"), "method='auto'"),
        (lambda chain: jl.expectation(jl.truncate(chain, 1), 1, 1, "krylov"), "method must be"),
        (lambda chain: jl.expectation(jl.truncate(chain, 1), 1, -1), "t must be"),
        (lambda chain: jl.expectation(jl.truncate(chain, 1), np.nan, 1), "f must be finite"),
        (lambda chain: jl.expectation(jl.truncate(chain, 1), [1, 2], 1), "65 states"),
        (lambda chain: jl.distribution(jl.truncate(chain, lower=1, upper=2), 1), "starts at 0"),
    ],
)
def test_bad_input_names_the_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call(jl.discretize(jl.Brownian(1.0), STEP))


@jax.enable_x64(False)
def test_float32_is_close_or_asks_for_x64():
    killed = on_unit_interval(jl.Brownian(0.4, 0.1))
    expected = linalg.expm(0.5 * np.asarray(jl.generator(killed), float)) @ np.asarray(put(killed.states))
    for method in METHODS:
        values = jl.expectation(killed, put, 0.5, method)
        assert values.dtype == np.float32
        np.testing.assert_allclose(values, expected, atol=2e-5)
    with pytest.raises(ValueError, match="x64"):
        jl.deficit(jl.truncate(jl.discretize(jl.Brownian(1.0), 1e-3), 2.0), 1.0)
