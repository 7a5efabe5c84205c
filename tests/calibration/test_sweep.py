"""A fit is at least as likely as the parameters that made its data, and says whether it converged."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl

COUNT = 500
# The ranges of each model's parameters, in a unit of time that is the step of the returns.
RANGES = {
    jl.Brownian: [(0.001, 5)],
    jl.NIG: [(0.1, 10), (-0.9, 0.9), (0.05, 5)],
    jl.VarianceGamma: [(0.2, 2), (0.05, 1.7), (-1, 1)],
    jl.Meixner: [(0.1, 3), (-2.5, 2.5), (0.05, 5)],
    jl.Merton: [(0.1, 1), (0.03, 3), (-2, 2), (0.1, 2)],
    jl.Kou: [(0.1, 1), (0.05, 3), (0.1, 0.9), (0.3, 5), (0.3, 5)],
    jl.CGMY: [(0.3, 3), (0.3, 5), (0.3, 5), (0.2, 1.7)],
    jl.TemperedStable: [(0.3, 3), (0.3, 5), (0.2, 1.7)] * 2,
}


def some_model(kind, random):
    values = [np.exp(random.uniform(*np.log(ends))) if ends[0] > 0 else random.uniform(*ends) for ends in RANGES[kind]]
    if kind is jl.NIG:
        values[1] *= values[0]
    return kind(*values, random.normal())


def draws(X, random):
    """By inverting a distribution function from the FFT. The claim holds for any data, so it need not be exact."""
    size, step = 2**17, 0.003
    p = 2 * np.pi * np.fft.fftfreq(size, step)
    masses = np.fft.fftshift(np.fft.fft(np.exp(np.asarray(jl.exponent(X, p)))).real) / size
    return np.interp(random.random(COUNT), np.cumsum(np.maximum(masses, 0)), step * (np.arange(size) - size / 2 + 0.5))


def shortfall(X0, truth, returns, dt=1.0):
    """What is wrong with the fit, or None."""
    result = jl.fit(X0, returns, dt)
    excess = float(result.log_likelihood - np.sum(jax.jit(jl.log_density)(truth, returns, dt)))
    if getattr(result.model, "sigma", 1) < 1e-8:
        # A jump diffusion's likelihood is unbounded as its diffusion vanishes.
        ended_well = not result.converged
    else:
        # So few returns leave a tempered stable law's seven parameters on a long ridge.
        ended_well = result.converged or (X0 is jl.TemperedStable and result.steps == 200)
    return None if ended_well and excess >= 0 else f"{truth}: {excess:.3f} at {result.model}. {result.message}"


def stable_shortfall(alpha, beta, seed, dt=1.0, X0=jl.Stable):
    returns = stats.levy_stable.rvs(alpha, beta, scale=dt ** (1 / alpha), size=COUNT, random_state=seed)
    return shortfall(X0, jl.Stable(alpha, beta, 1), returns, dt)


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "beta", "dt"), [(0.5, 1, 1.0), (0.95, 0.6, 1 / 252)])
def test_a_stable_fit_passes_alpha_one(alpha, beta, dt):
    assert stable_shortfall(alpha, beta, 0, dt) is None


@pytest.mark.exhaustive
@pytest.mark.parametrize(("alpha", "beta", "seed"), [(0.3, -1, 10), (0.3, 1, 4), (0.35, 1, 12), (0.4, -1, 5)])
def test_no_return_is_left_beyond_the_edge_of_a_one_sided_law(alpha, beta, seed):
    assert stable_shortfall(alpha, beta, seed) is None


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", [8, 12])
def test_a_jump_diffusion_with_a_peak_for_each_number_of_jumps(seed):
    X = some_model(jl.Merton, random := np.random.default_rng(seed))
    assert shortfall(jl.Merton, X, draws(X, random)) is None


@pytest.mark.exhaustive
@pytest.mark.parametrize("beta", [-1, -0.5, 0, 0.9, 1])
@pytest.mark.parametrize("alpha", [0.3, 0.4, 0.5, 0.7, 0.95, 1, 1.02, 1.2, 1.6, 1.95, 2])
def test_every_stable_law(alpha, beta):
    assert stable_shortfall(alpha, beta, 1) is None
    assert stable_shortfall(alpha, beta, 2, 1 / 252) is None


@pytest.mark.exhaustive
@pytest.mark.parametrize(("alpha", "beta"), [(0.4, 0), (0.5, 1), (1, -1), (1.8, 0.5)])
@pytest.mark.parametrize("X0", [jl.Stable(1.7, 0, 1), jl.Stable(1, 0.5, 1), jl.Stable(2, 0, 10)], ids=repr)
def test_stable_laws_from_a_poor_start(X0, alpha, beta):
    assert stable_shortfall(alpha, beta, 3, X0=X0) is None


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", RANGES, ids=lambda kind: kind.__name__)
def test_every_other_model(kind):
    randoms = map(np.random.default_rng, range(10))
    found = [shortfall(kind, X := some_model(kind, random), draws(X, random)) for random in randoms]
    assert not list(filter(None, found))
