"""Sato and Piecewise, against closed forms; models given by a transform; and what all the surface models refuse."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.extend import POSITIVE, FourierModel, parameter

NIG, HEAVY, MARKET = jl.NIG(8, -4, 0.25), jl.NIG(2, 1.5, 0.25), jl.Market(100, 0.03)
HESTON, CLOCK, PUT = jl.Heston(0.04, 1, 0.04, 0.5, -0.5), jl.CIR(1, 1, 1), jl.European(100, 1)


class Laplace(FourierModel):
    """Its scale grows as √t, and its formula goes on past the maturity at which E exp(X) explodes."""

    scale: jax.Array = parameter()

    def log_characteristic(self, p, t):
        return jnp.log(1 / (1 + t * (self.scale * p) ** 2))

    def ranges(self, moment=0.0):
        return {"scale": POSITIVE}


class Cauchy(FourierModel):
    def log_characteristic(self, p, t):
        return -t * jnp.abs(p)


class Defective(FourierModel):
    def log_characteristic(self, p, t):
        return -t * (1 + p**2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jl.Heston(0.04, 1, 0.04, 0.5, -1.01), "Heston's rho must be at least -1"),
        (lambda: jl.Bates(-0.04, 1, 0.04, 0.5, 0, 1, 0, 0.1), "Bates's v0"),
        (lambda: jl.CIR(1, 1, -1), "CIR's sigma"),
        (lambda: jl.TimeChanged(NIG, NIG), "clock must be a jl.CIR"),
        (lambda: jl.TimeChanged(HESTON, CLOCK), "process must be a Lévy process"),
        (lambda: jl.Sato(jl.MultiBrownian(np.eye(2)), 0.5), "on the line"),
        (lambda: jl.Sato(NIG, 0), "hurst"),
        (lambda: jl.Piecewise([NIG] * 3, [2, 1]), "times must be ascending, but 1 follows 2"),
        (lambda: jl.Piecewise([NIG] * 2, [0]), "times must be finite and greater than 0"),
        (lambda: jl.Piecewise([NIG] * 2, [1, 2]), "one fewer than its 2 processes"),
        (lambda: jl.Piecewise([NIG, HESTON], [1]), r"processes\[1\] must be a Lévy process"),
        (lambda: jl.price(jl.Sato(NIG, 1), MARKET, jl.European(100, [1, 13])), "maturity 13.*only before 12"),
        (lambda: jl.price(jl.Piecewise([NIG, HEAVY], [0.5]), MARKET, PUT), r"maturity 1, in .*processes\[1\].*beta"),
        (lambda: jl.price(jl.TimeChanged(HEAVY, CLOCK), MARKET, PUT), "NIG's beta"),
        (lambda: jl.price(Laplace(0.5), MARKET, jl.European(100, [1, 5])), "infinite at the maturity 5"),
        (lambda: jl.price(Cauchy(), MARKET, jl.European(100, [1, 5])), "doesn't hold for complex p"),
        (lambda: jl.price(Defective(), MARKET, jl.European(100, [1, 5])), "must be 0 at p = 0"),
        (lambda: jl.survival(Laplace(0.5), 1, upper=1), "Laplace"),
        (lambda: jl.discretize(Laplace(0.5), 0.1), "Laplace"),
        (lambda: jl.discretize(HESTON, 0.1), "Heston"),
        (lambda: jl.discretize(jl.Sato(NIG, 0.5), 0.1), "Sato"),
        (lambda: jl.fit(Laplace(0.5), [0.1, 0.2]), "Laplace depend"),
        (lambda: jl.fit(jl.Heston, [0.1, 0.2]), "Heston depend"),
        (lambda: jl.fit(jl.Piecewise([NIG] * 2, [1]), [0.1, 0.2]), "Piecewise depend"),
        (lambda: jl.cdf(jax.vmap(lambda k: jl.TimeChanged(NIG, jl.CIR(k, 1, 1)))(jnp.ones(2)), 0, 1), "one process"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_traced_fault_spoils_only_its_own_element():
    def variance(time):
        return jl.cumulants(jl.Piecewise([jl.Brownian(s) for s in (1, 2, 3)], [time, 2]), 3, order=2)[1]

    np.testing.assert_allclose(jax.vmap(variance)(np.array([1.0, 2.5])), [14, np.nan])


def test_sato_scales_the_law_at_time_one():
    x, scale = np.array([-3, 0, 0.4]), 4**0.3
    exact = stats.norminvgauss.pdf(x, 2, -1, scale=0.25 * scale)
    np.testing.assert_allclose(jl.density(jl.Sato(NIG, 0.3), x, 4), exact, rtol=1e-11)


def test_satos_increments_add_up_and_are_smooth_at_their_ends():
    X = jl.Sato(NIG, 0.4)

    @jax.jit
    @jax.value_and_grad
    def log_size(times):
        return (times[1] - times[0]) * X.between(*times).exponent(3.0).real

    def exact(t):
        return 0.25 * (48**0.5 - np.sqrt(64 - (3j * t**0.4 - 4) ** 2).real)

    for s, t in ((0.0, 1.0), (0.5, 2.0), (1.0, 1.0)):
        value, slopes = log_size(np.array([s, t]))
        assert value == pytest.approx(exact(t) - exact(s), abs=1e-14)
        assert slopes[1] == pytest.approx((exact(t + 1e-6) - exact(t - 1e-6)) / 2e-6, rel=1e-7)
    assert np.isfinite(log_size(np.zeros(2))[1]).all()


@pytest.mark.slow
def test_only_a_self_decomposable_law_has_increments():
    has = jax.jit(lambda X: jl.Sato(X, 0.5).has_increments())
    assert all(map(has, [NIG, jl.NIG(50, 40, 1), jl.CGMY(1, 5, 5, 0), jl.CGMY(1, 5, 5, 1.5)]))
    bump = jl.Merton(0.1, 5, -0.2, 0.02)
    assert not any(map(has, [jl.CGMY(1, 5, 5, -0.1), NIG + bump]))


def test_a_late_piece_has_no_part_in_earlier_prices():
    @jax.jit
    def put(maturity):
        X = jl.Piecewise([jl.Brownian(0.3), jl.Brownian(0.1), HEAVY], [0.5, 1])
        return jl.price(X, MARKET, jl.European(100, maturity))

    exact = jl.black_price(100 * np.exp(0.03), 100, 1, 0.05**0.5, "put", discount=np.exp(-0.03))
    assert put(1.0) == pytest.approx(float(exact), abs=1e-11)
    assert np.isnan(put(1.01))


@pytest.mark.slow
def test_a_transform_alone_gives_prices():
    strike, scale = np.array([70.0, 100.0]), 0.5 * 2**0.5
    forward = 100 * np.exp(0.06)
    level = np.log(strike / forward / (1 - scale**2))
    exact = forward * (1 - scale**2) * np.exp(level * (1 - 1 / scale)) * scale / (2 * (1 - scale)) - forward + strike
    found = jl.price(Laplace(0.5), MARKET, jl.European(strike, 2))
    np.testing.assert_allclose(found, np.exp(-0.06) * exact, rtol=1e-10)
    np.testing.assert_allclose(jl.cumulants(Laplace(0.5), 2), [0, 1, 0, 3], atol=1e-13)


@pytest.mark.exhaustive
def test_a_transform_that_holds_only_on_the_real_line_gives_laws():
    x = np.array([-30, -1, 0.2, 4])
    np.testing.assert_allclose(jl.cdf(Cauchy(), x, 2), stats.cauchy.cdf(x, scale=2), atol=1e-9)
    for t in (1, 9):
        np.testing.assert_allclose(jl.cdf(Laplace(0.5), x, t), stats.laplace.cdf(x, scale=t**0.5 / 2), atol=1e-9)
    with pytest.raises(ValueError, match="cumulants"):
        jl.cumulants(Cauchy(), 1)
