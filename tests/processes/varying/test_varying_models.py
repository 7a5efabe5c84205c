"""What the varying processes refuse, and how they are saved."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.cli import parsing

CALM, WILD = jl.Brownian(0.1), jl.Brownian(0.1) + jl.Kou(0.3, 2, 0.3, 10, 5)
REGIMES = jl.RegimeSwitching([CALM, WILD], [[-1 / 3, 1 / 3], [2, -2]], start=1)
MARKET = jl.Market(100, 0.05)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jl.RegimeSwitching([CALM, CALM], [[0.9, 0.1], [0.2, 0.8]]), r"row 0 sums to 1.*\[0\]\[0\] to -0.1,"),
        (lambda: jl.RegimeSwitching([CALM, CALM], [[1, -1], [1, -1]]), r"rates\[0\]\[1\] is -1"),
        (lambda: jl.RegimeSwitching([CALM], [[-1, 1], [1, -1]]), "each of 1 processes"),
        (lambda: jl.RegimeSwitching([CALM], [[0]], start=1), "from 0 to 0, got 1"),
        (lambda: jl.RegimeSwitching([REGIMES], [[0]]), "must be a Lévy process"),
        (lambda: jl.OrnsteinUhlenbeck(jl.MultiBrownian(np.eye(2)), 1), "on the line"),
        (lambda: jl.OrnsteinUhlenbeck(CALM, -1), "kappa must be"),
        (lambda: jl.CEV(0.2, 0.5, 0), "level must be"),
        (lambda: jl.StateDependent(lambda x: 0.2 * x, start=3), "at the state x = 3.0 it returns a number"),
        (lambda: jl.StateDependent(lambda x: CALM if x > 0 else WILD), "using jax.numpy"),
        (lambda: jl.StateDependent(lambda x, params: CALM), "must take a state x,"),
        (lambda: REGIMES + CALM, "Each term of a sum"),
        (lambda: jl.exponent(REGIMES, 1), "this RegimeSwitching varies. It is taken by"),
        (lambda: jl.refine(REGIMES, np.cos, 1), "this RegimeSwitching varies"),
        (lambda: jl.density(jl.discretize(REGIMES, 0.1), 0, 1), "Pass chain.process"),
        (lambda: jl.discretize(REGIMES, 0.1, moving=True), "moving=False"),
        (lambda: jl.truncate(jl.discretize(REGIMES, 1e-4), 1), "too many states: 40,002"),
        (lambda: jl.survival(jl.RegimeSwitching([CALM] * 90, np.zeros((90, 90))), 1, upper=1), "90 regimes"),
        (lambda: jl.fit(jl.CEV(0.2, 0.5, 100), [0.1, 0.2]), "Use calibrate"),
        (lambda: jl.density(jax.vmap(lambda s: jl.CEV(s, 1, 1))(jnp.ones(2)), 0, 1), "takes one process"),
        (
            lambda: jl.price(jl.RegimeSwitching([jl.Kou(0.1, 1, 0.5, 0.9, 3)], [[0]]), MARKET, jl.European(100, 1)),
            "Kou's eta_up",
        ),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("X", [REGIMES, jl.CEV(0.2, -1 / 3, 100), jl.OrnsteinUhlenbeck(WILD, 2, 0.1, -1 / 7)])
def test_a_saved_model_comes_back_whole(X, tmp_path):
    jl.save_model(X, tmp_path / "model.json")
    loaded = jl.load_model(tmp_path / "model.json")
    assert jax.tree.structure(loaded) == jax.tree.structure(X)
    jax.tree.map(np.testing.assert_array_equal, loaded, X)


def test_code_is_not_saved(tmp_path):
    with pytest.raises(ValueError, match="may hold code"):
        jl.save_model(jl.StateDependent(lambda x: CALM), tmp_path / "model.json")


def test_the_command_line_reads_models_within_models():
    words = "regimes([bs(0.1), bs(0.1) + kou(0.3, 2, 0.3, 10, 5)], [[-1, 1], [2, -2]], start=1), ou(bs(0.1), kappa=2)"
    regimes, reverting = (recorded.model for recorded in parsing.models([words]))
    assert repr(regimes) == repr(jl.RegimeSwitching([CALM, WILD], [[-1, 1], [2, -2]], 1))
    assert repr(reverting) == repr(jl.OrnsteinUhlenbeck(CALM, 2))
    with pytest.raises(ValueError, match="needs values, even as a start"):
        parsing.models(["cev"])
