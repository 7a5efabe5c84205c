from pathlib import Path

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlevy as jl
from tests.fourier.references import padded, stable_log_density


def test_reported_values():
    light_tail = padded(jl.log_density, jl.Stable(1.5, 1, 1), [-10, -5], 1)
    assert_allclose(light_tail, [-74.2468126565, -9.77608713672], atol=1e-10, rtol=0)
    assert_allclose(padded(jl.density, jl.Stable(1.025, 0, 1), [-0.015, -20], 1), [0.315040, 7.46845e-4], rtol=2e-6)


@pytest.mark.parametrize(("alpha", "beta"), [(0.4, 0.3), (0.7, -0.9), (1.3, 1), (1.5, -0.6), (1.9, 0.5)])
def test_against_zolotarev_at_every_scale(alpha, beta):
    x = np.array([-6, -0.7, 1.5, 15])
    exact = np.array([stable_log_density(alpha, beta, point) for point in x])
    for scale, t in [(1, 1), (0.01, 1e-4), (0.01, 100)]:
        width = scale * t ** (1 / alpha)
        found = padded(jl.log_density, jl.Stable(alpha, beta, scale), x * width, t)
        assert_allclose(found + np.log(width), exact, atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("X", "law"),
    [
        (jl.Stable(1, 0, 2), stats.cauchy(scale=2)),
        (jl.Stable(2, 0.5, 2), stats.norm(scale=2 * np.sqrt(2))),
        (jl.Stable(0.5, 1, 2), stats.levy(scale=2)),
        (jl.Stable(0.5, -1, 2), stats.levy_l(scale=2)),
        (jl.Stable(1, 1, 2), stats.landau(4 / np.pi * np.log(2), 2)),
    ],
)
def test_closed_forms_and_supports(X, law):
    x = np.array([-1e6, -60, -7, -0.01, 0, 0.01, 1, 60, 1e6])
    assert_allclose(padded(jl.density, X, x, 1), law.pdf(x), rtol=1e-10, atol=1e-300)
    assert_allclose(padded(jl.cdf, X, x, 1), law.cdf(x), rtol=1e-10, atol=1e-300)
    assert_allclose(padded(jl.sf, X, x, 1), law.sf(x), rtol=1e-10, atol=1e-300)


def test_s0_is_continuous_through_alpha_one():
    x = [-8, -1, 0, 2, 100]
    at_one = padded(jl.log_density, jl.Stable(1, 0.7, 1), x, 1)
    for gap in [-1e-4, -1e-12, 0, 1e-12, 1e-4]:
        near = padded(jl.log_density, jl.Stable(1 + gap, 0.7, 1, form="S0"), x, 1)
        assert_allclose(near, at_one, atol=1e-11 + 8 * abs(gap), rtol=0)


@pytest.mark.parametrize("verb", ["pdf", "cdf"])
def test_nolans_tables(verb):
    path = Path(scipy.__file__).parent / f"stats/tests/data/levy_stable/stable-Z1-{verb}-sample-data.npy"
    if not path.exists():
        pytest.skip("this scipy ships without its test data")
    table = np.load(path)
    # The tables are known to be unreliable for small alpha, and the cdf for alpha = 1 with skew.
    table = table[(table[:, 2] > 0.25) & ((verb == "pdf") | (table[:, 2] != 1))]
    for alpha, beta in np.unique(table[:, 2:4], axis=0):
        x, expected = table[(table[:, 2] == alpha) & (table[:, 3] == beta), :2].T
        found = padded(jl.density if verb == "pdf" else jl.cdf, jl.Stable(alpha, beta, 1), x, 1)
        assert_allclose(found, expected, rtol=1e-11, err_msg=f"alpha {alpha}, beta {beta}")


@pytest.mark.parametrize(("beta", "x"), [(-0.3, -40.975687), (0.9, 3), (0.1, -1)])
def test_cdf_at_alpha_one_against_quadrature(beta, x):
    def term(p):
        return np.exp(-p) * np.sin(p * (x + 2 / np.pi * beta * np.log(p))) / p

    exact = 0.5 + integrate.quad(term, 0, 36, limit=2000, epsabs=1e-12, epsrel=0)[0] / np.pi
    assert_allclose(padded(jl.cdf, jl.Stable(1, beta, 1), x, 1), exact, atol=1e-11, rtol=0)
