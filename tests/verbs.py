"""Every verb that computes, as a function of a process and a time, and every kind of process."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxlevy as jl

X_VALUES = np.array([-0.3, 0.02, 0.25])
STRIKES = np.array([90.0, 100.0, 115.0])
SMILE = (0.3, 0.26, 0.225, 0.21, 0.215)
MARKET = jl.Market(100, 0.04, 0.01)


def tempered(x, q):
    return q["C"] * jnp.exp(-jnp.where(x > 0, q["M"], q["G"]) * jnp.abs(x)) / jnp.abs(x) ** (1 + q["Y"])


MODELS = {
    "Brownian": lambda: jl.Brownian(0.25, 0.05),
    "Merton": lambda: jl.Merton(0.15, 0.5, -0.1, 0.2),
    "Kou": lambda: jl.Kou(0.15, 2, 0.3, 20, 10),
    "VarianceGamma": lambda: jl.VarianceGamma(0.2, 0.15, -0.14),
    "NIG": lambda: jl.NIG(15, -5, 0.5),
    "CGMY": lambda: jl.CGMY(0.1, 5, 9, 1.3),
    "Meixner": lambda: jl.Meixner(0.3, -0.5, 1.2),
    "Stable": lambda: jl.Stable(1.7, -1, 0.15),
    "TemperedStable": lambda: jl.TemperedStable(0.3, 12, 0.6, 0.08, 5, 1.4),
    "sum": lambda: jl.Brownian(0.1) + jl.NIG(15, -5, 0.3),
    "density": lambda: jl.Triplet(0.01, jl.DensityMeasure(tempered, {"C": 0.1, "G": 5, "M": 9, "Y": 1.3})),
    "atoms": lambda: jl.Triplet(0.04, jl.Atoms([-0.1135, 0.0705], [1, 0.5])),
}

COVARIANCE = np.array([[0.04, 0.02], [0.02, 0.06]])
SPATIAL_MODELS = {
    "MultiBrownian": lambda: jl.MultiBrownian(COVARIANCE),
    "MultiMerton": lambda: jl.MultiMerton(COVARIANCE, 0.6, [-0.1, 0.05], COVARIANCE / 2),
    "NormalTemperedStable": lambda: jl.NormalTemperedStable(0.5, 5, 2, [-0.1, -0.05], COVARIANCE),
}


def chain(X, h=2**-7):
    return jl.discretize(X, h)


def killed(X):
    return jl.truncate(chain(X), 1.0)


def priced(contract, resolution=1, tol=None):
    """A resolution with no tolerance leaves out the second attempt, which is slow to compile and much alike for all."""
    return lambda X, t: jl.price(X, MARKET, contract(t), resolution=resolution, tol=tol) / 100


def basket_put(american):
    def put(spots):
        return jnp.maximum(100 - spots.mean(-1), 0)

    return lambda X, t: jl.price(X, jl.Market([100, 95], 0.04), jl.Payoff(put, t, american)) / 100


def calibrated(X, t, vols=SMILE):
    quotes = jl.Quotes([80, 90, 100, 110, 120], t, 100, implied_vol=vols)
    return jl.calibrate(X, quotes, starts=1).residuals


def fitted(X, t):
    returns = 0.1 * np.random.default_rng(0).standard_t(4, 200)
    return jl.fit(X, returns, t, starts=1).log_likelihood / 200


VERBS = {
    "exponent": lambda X, t: jl.exponent(X, t * X_VALUES * 20).real,
    "density": lambda X, t: jl.density(X, X_VALUES, t),
    "log_density": lambda X, t: jl.log_density(X, X_VALUES, t),
    "cdf": lambda X, t: jl.cdf(X, X_VALUES, t),
    "sf": lambda X, t: jl.sf(X, X_VALUES, t),
    "quantile": lambda X, t: jl.quantile(X, np.array([0.01, 0.4]), t),
    "cumulants": lambda X, t: jl.cumulants(X, t),
    "expected_value": lambda X, t: jl.expected_value(X, jnp.cos, t),
    "chain density": lambda X, t: jl.density(chain(X), np.array([-0.25, 0.0]), t),
    "density_grid": lambda X, t: jl.density_grid(chain(X), 0.25, t).density,
    "transition_matrix": lambda X, t: jl.transition_matrix(jl.truncate(chain(X, 2**-4), 1.0), t)[16],
    "expectation": lambda X, t: jl.expectation(killed(X), jnp.cos, t),
    "distribution": lambda X, t: jl.distribution(killed(X), t),
    "deficit": lambda X, t: jl.deficit(killed(X), t),
    "sample_paths": lambda X, t: jl.sample_paths(chain(X), jax.random.key(0), t * np.array([0.5, 1]), (8,)),
    "survival": lambda X, t: jl.survival(X, t, upper=0.2),
    "survival in a corridor": lambda X, t: jl.survival(X, t, -0.3, 0.2, resolution=1),
    "European": priced(lambda t: jl.European(STRIKES, t, "call")),
    "Digital": lambda X, t: jl.price(X, MARKET, jl.Digital(STRIKES, t)),
    "Barrier": priced(lambda t: jl.Barrier(100, t, lower=85)),
    "Barrier on dates": priced(lambda t: jl.Barrier(100, t, lower=85, dates=12)),
    "Bermudan": priced(lambda t: jl.Bermudan(100, t, dates=6)),
    "American": priced(lambda t: jl.American(100, t)),
    "Payoff": priced(lambda t: jl.Payoff(lambda spot: jnp.minimum(spot, 110), t)),
    "implied_vol": lambda X, t: jl.implied_vol(np.array([12.0, 6.0, 2.0]), 100, STRIKES, t),
    "calibrate": calibrated,
    "fit": fitted,
}

SPATIAL_VERBS = {
    "density in 2-d": lambda X, t: jl.density(X, np.array([[0, 0], [0.125, -0.25]]), t),
    "chain density in 2-d": lambda X, t: jl.density(chain(X, 2**-4), np.array([[0, 0], [0.125, -0.25]]), t),
    "expectation in 2-d": lambda X, t: jl.expectation(jl.truncate(chain(X, 2**-4), 0.75), lambda x: x[:, 0] ** 2, t),
    "Payoff on two assets": basket_put(american=False),
}


def in_one_vector(tree):
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def on_the_chain(contract):
    return lambda X, t: jl.price(X, MARKET, contract(t), method="chain", resolution=1) / 100


def greeks_of(contract):
    return lambda X, t: in_one_vector(jl.greeks(X, MARKET, contract(t), resolution=1)) / 100


def boundary(X, t):
    return jl.exercise_boundary(X, MARKET, jl.Bermudan(100, t, dates=6), resolution=1).upper / 100


def theory(X, t):
    indices = jl.blumenthal_getoor_index(X), jl.orey_exponent(X), jl.predicted_order(X)
    bound = jl.error_bound(X + jl.Brownian(0.2), 0.01, t)
    # On an explicit mesh axis, JAX can't stack what is batched with what is not.
    return jnp.stack(
        [*(index + 0 * t for index in indices), bound, *(moment(X, t / 8) for moment in (jl.kappa, jl.zeta, jl.gamma))]
    )


def loss_on_own_quotes(X, t):
    quotes = jl.synthetic_quotes(jl.Brownian(t / 2), MARKET, STRIKES, t)
    return jl.calibration_loss(X, quotes)


@functools.cache
def refinement():
    # The first call may come from inside a transformation, which `refine` can't run under.
    with jax.core.eval_context():
        return jl.refine(MODELS["CGMY"](), np.cos, 0.5, tol=1e-3)


# These are tried on one model only: they are derivatives themselves, or reach no other code under another.
FURTHER_VERBS = {
    "greeks of a European": greeks_of(lambda t: jl.European(100, t)),
    "greeks of a Bermudan": greeks_of(lambda t: jl.Bermudan(100, t, dates=6)),
    "exercise_boundary": boundary,
    "Bermudan to a tolerance": priced(lambda t: jl.Bermudan(100, t / 100, dates=3), resolution=0.25, tol=1e-3),
    "European on the chain": on_the_chain(lambda t: jl.European(STRIKES, t)),
    "Barrier on the chain": on_the_chain(lambda t: jl.Barrier(100, t, lower=85)),
    "American on the chain": on_the_chain(lambda t: jl.American(100, t)),
    "first_passage": lambda X, t: jl.first_passage(X, t * np.array([0.3, 1]), upper=0.2, resolution=1),
    "black_price": lambda X, t: jl.black_price(100, STRIKES, t, 0.2) / 100,
    "calibration_loss": loss_on_own_quotes,
    "generator": lambda X, t: t * jl.generator(jl.truncate(chain(X, 2**-4), 1.0))[16],
    "sample": lambda X, t: jl.sample(chain(X), jax.random.key(0), t, 8),
    "largest_step": lambda X, t: jl.largest_step(X + jl.Brownian(t / 5, 8 * t)),
    "theory": theory,
    "repeat": lambda X, t: refinement().repeat(X, t),
    "Asian": priced(lambda t: jl.Asian(STRIKES, t, dates=6)),
    "Asian to a tolerance": priced(lambda t: jl.Asian(100, t / 10, dates=3), resolution=0.25, tol=1e-2),
    "geometric Asian": priced(lambda t: jl.Asian(STRIKES, t, average="geometric", so_far=95, past=0.5)),
    "Lookback": priced(lambda t: jl.Lookback(t, extreme=105)),
    "Lookback on dates": priced(lambda t: jl.Lookback(t, dates=6)),
    "Lookback to a tolerance": priced(lambda t: jl.Lookback(t, dates=6), resolution=0.25, tol=1e-2),
    "log_cdf": lambda X, t: jl.log_cdf(X, X_VALUES, t),
    "log_sf": lambda X, t: jl.log_sf(X, X_VALUES, t),
    "ultimate ruin": lambda X, t: jl.ruin_probability(X + jl.Brownian(0, 1), t * np.array([0.2, 0.6])),
    "ruin by a time": lambda X, t: jl.ruin_probability(X, np.array([0.1, 0.3]), t, resolution=1),
}
FURTHER_SPATIAL_VERBS = {
    "American on two assets": basket_put(american=True),
    "cdf in 2-d": lambda X, t: jl.cdf(X, np.array([[0, 0], [0.125, -0.25]]), t),
    "cumulants in 2-d": lambda X, t: in_one_vector((jl.cumulants(jl.margin(X, 0), t), jl.cumulants(X, t, order=2))),
    "chi": lambda X, t: jl.chi(jl.linear_image(X, t * jl.diagonalize(X)[1]), t),
}


def local_kou(x, params):
    scale = (jnp.exp(x) / 100) ** params["beta"]
    return jl.Kou(params["sigma"] * scale, 3 * scale, 0.3, 50, 25)


def paying_american(X, t):
    market = jl.Market(100, jl.Curve([0.3, 1], [0.02, 0.04]), 0.01, [(0.25, 2)])
    return jl.price(X, market, jl.American(100, t), resolution=0.25) / 100


def short_paths(X, t):
    return jl.sample_paths(X, jax.random.key(0), t * np.array([0.5, 1]), (8,))


VARYING_MODELS = {
    "CEV": lambda: jl.CEV(0.25, 0.5, 100),
    "local Kou": lambda: jl.StateDependent(local_kou, {"sigma": 0.2, "beta": -1.0}, np.log(100)),
    "reverting": lambda: jl.OrnsteinUhlenbeck(jl.NIG(15, -5, 0.5), 2, 0.1),
    "regimes": lambda: jl.RegimeSwitching([jl.Brownian(0.15), jl.Merton(0.2, 2, -0.1, 0.1)], [[-1, 1], [2, -2]]),
    "VG on a clock": lambda: jl.TimeChanged(jl.VarianceGamma(0.2, 0.3, -0.1), jl.CIR(1, 1, 1)),
    "Heston": lambda: jl.Heston(0.04, 2, 0.04, 0.3, -0.6),
    "Bates": lambda: jl.Bates(0.04, 2, 0.04, 0.3, -0.6, 0.5, -0.1, 0.1),
    "piecewise": lambda: jl.Piecewise([jl.NIG(15, -5, 0.5), jl.NIG(10, -3, 0.3)], [0.2]),
    "self-similar": lambda: jl.Sato(jl.NIG(15, -5, 0.5), 0.5),
}
VARYING_PATHS = {
    "paths on a clock": (short_paths, "VG on a clock"),
    "paths of Sato": (short_paths, "self-similar"),
    "Barrier under Heston": (priced(lambda t: jl.Barrier(100, t, lower=85), 0.25), "Heston"),
    "American under Bates": (priced(lambda t: jl.American(100, t), 0.25), "Bates"),
    "American with dividends": (paying_american, "piecewise"),
    "Lookback with a switch": (priced(lambda t: jl.Lookback(t, extreme=105), 0.5), "piecewise"),
    "Barrier under CEV": (priced(lambda t: jl.Barrier(100, t, lower=85), 0.25), "CEV"),
    "American under CEV": (priced(lambda t: jl.American(100, t), 0.25), "CEV"),
    "cdf of CEV": (lambda X, t: jl.cdf(X, X_VALUES + 4.6, t), "CEV"),
    "paths of CEV": (short_paths, "CEV"),
    "Bermudan under local Kou": (priced(lambda t: jl.Bermudan(100, t, dates=3), 0.25), "local Kou"),
    "reverting density": (VERBS["density"], "reverting"),
    "reverting survival": (VERBS["survival in a corridor"], "reverting"),
    "reverting expectation": (VERBS["expectation"], "reverting"),
    "European with regimes": (VERBS["European"], "regimes"),
    "Bermudan with regimes": (VERBS["Bermudan"], "regimes"),
}

HOT_PATHS = {
    **{name: (verb, VARYING_MODELS[model]) for name, (verb, model) in VARYING_PATHS.items()},
    "scale_function": (lambda X, t: jl.scale_function(X, np.array([0.1, 0.3]), t), MODELS["Stable"]),
    "paths by a table": (short_paths, MODELS["CGMY"]),
    "paths by formula": (short_paths, MODELS["Merton"]),
    **{name: (verb, MODELS["CGMY"]) for name, verb in {**VERBS, **FURTHER_VERBS}.items()},
    **{
        name: (verb, SPATIAL_MODELS["MultiMerton"]) for name, verb in {**SPATIAL_VERBS, **FURTHER_SPATIAL_VERBS}.items()
    },
}
_LEFT_OUT = {
    *["Asian to a tolerance", "geometric Asian", "Lookback", "Lookback on dates", "Lookback to a tolerance"],
    *["log_cdf", "log_sf", "ultimate ruin", "ruin by a time", "scale_function", "paths by a table", "paths by formula"],
}
# Each of the others takes about ten seconds to compile, in each kind of program.
IN_CI = HOT_PATHS.keys() - VARYING_PATHS.keys() - _LEFT_OUT | {"Barrier under CEV"}
# The costliest checks take these in CI. The exhaustive run has the rest, whose engines are all here.
ONE_PER_ENGINE = {
    *["exponent", "density", "quantile", "cumulants", "expected_value", "density in 2-d", "theory", "largest_step"],
    *["chain density", "density_grid", "transition_matrix", "expectation", "sample_paths", "repeat"],
    *["chain density in 2-d", "expectation in 2-d", "American on two assets", "Barrier on the chain"],
    *["European", "Barrier", "American", "Bermudan to a tolerance", "implied_vol", "greeks of a European", "calibrate"],
}
