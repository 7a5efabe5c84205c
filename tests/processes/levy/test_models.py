"""Each model's closed-form exponent against mpmath, and against the integral of its own triplet."""

import jax
import mpmath as mp
import numpy as np
import pytest

import jaxlevy as jl

P = np.array([0, 1e-5, 0.1, 1, -7, 50, 1e3, 1e6])


def cgmy(C, G, M, Y):
    Y = mp.fadd(Y, 1e-30, exact=True)
    return lambda p: C * mp.gamma(-Y) * ((M - 1j * p) ** Y - M**Y + (G + 1j * p) ** Y - G**Y)


def stable(alpha, beta, scale):
    def psi(p):
        tangent = -2 / mp.pi * mp.log(abs(p)) if alpha == 1 else mp.tan(mp.pi * alpha / 2)
        return -(abs(scale * p) ** alpha) * (1 - 1j * beta * mp.sign(p) * tangent) if p else 0

    return psi


def tempered_side(weight, decay, index):
    index = mp.fadd(index, 1e-30, exact=True)
    return lambda ip: weight * mp.gamma(-index) * decay**index * ((1 - ip / decay) ** index - 1 + index * ip / decay)


def meixner(p):
    w = (mp.mpf(0.3) * abs(p) + (0.5j if p >= 0 else -0.5j)) / 2
    return 2.4 * (mp.log(mp.cos(0.25)) - mp.log(mp.cosh(w)))


CASES = [
    (jl.Brownian(0.2, 0.3), lambda p: 0.3j * p - 0.02 * p**2),
    (jl.Merton(0.1, 2, -0.9, 0.01), lambda p: 2 * mp.expm1(-0.9j * p - (0.01 * p) ** 2 / 2) - (0.1 * p) ** 2 / 2),
    (jl.Kou(0, 3, 0.25, 50, 30), lambda p: 3 * (12.5 / (50 - 1j * p) + 22.5 / (30 + 1j * p) - 1)),
    (jl.VarianceGamma(0.5, 0.25, -0.125), lambda p: -4 * mp.log(1 + 1j * p / 32 + p**2 / 32)),
    (jl.NIG(15, -5, 0.5), lambda p: (mp.sqrt(200) - mp.sqrt(225 - (1j * p - 5) ** 2)) / 2),
    (jl.NIG(1e6, 0, 1e6), lambda p: 1e6 * (1e6 - mp.sqrt(1e12 + p**2))),
    (jl.Meixner(0.3, -0.5, 1.2), meixner),
    *[(jl.CGMY(1, 3, 6, Y), cgmy(1, 3, 6, Y)) for Y in (-0.5, 0, 1e-9, 0.5, 0.8, 1 - 1e-9, 1, 1.5, 1.99)],
    (jl.CGMY(1, 2**-30, 200, 0.25), cgmy(1, 2**-30, 200, 0.25)),
    *[(jl.Stable(alpha, 0.6, 0.7), stable(alpha, 0.6, 0.7)) for alpha in (0.25, 1, 1.001, 1.5, 1.99, 2)],
    (
        jl.TemperedStable(1, 3, 1, 0.5, 2, 0.4),
        lambda p: tempered_side(1, 3, 1)(1j * p) + tempered_side(0.5, 2, 0.4)(-1j * p),
    ),
]


@jax.jit
def both_ways(X, p):
    return X.exponent(p), X.triplet().exponent(p)


@pytest.mark.parametrize(("X", "exact"), CASES, ids=[repr(X) for X, _ in CASES])
def test_closed_form_and_triplet_agree_with_mpmath(X, exact):
    with mp.workdps(80):
        expected = [complex(exact(mp.mpf(p))) for p in P]
    closed, integrated = both_ways(X, P)
    np.testing.assert_allclose(closed, expected, rtol=1e-11, atol=1e-15)
    np.testing.assert_allclose(integrated, expected, rtol=1e-10, atol=1e-15)


def test_complex_arguments_within_the_strip():
    X, p = jl.CGMY(1, 3, 6, 1.5), np.array([-1j, 2 + 2.5j, -40 - 5j])
    with mp.workdps(60):
        expected = [complex(cgmy(1, 3, 6, 1.5)(mp.mpc(z))) for z in p]
    np.testing.assert_allclose(jl.exponent(X, p), expected, rtol=1e-12)
    np.testing.assert_allclose(jl.exponent(X.triplet(), p), expected, rtol=1e-11)


def test_nig_on_the_ends_of_its_strip():
    """Its root vanishes there, which leaves δ·√(α² - β²)."""
    np.testing.assert_allclose(jl.NIG(5, 3, 0.5).exponent(np.array([-2j, 8j])), 2, rtol=1e-14)


def test_outside_the_strip_is_refused_or_nan():
    X = jl.CGMY(1, 3, 6, 1.5)
    with pytest.raises(ValueError, match="outside the strip"):
        jl.exponent(X, [-1j, 1, -7j])
    assert np.isnan(jax.jit(jl.exponent)(X, np.array([-1j, 1, -7j]))).tolist() == [False, False, True]


@pytest.mark.parametrize("Y", [0.0, 0.8, 1.0])
def test_cgmy_has_the_right_derivative_where_its_formula_changes(Y):
    slope = derivative_in_index(jl.CGMY(1, 3, 6, Y))
    with mp.workdps(80):
        step = mp.mpf(10) ** -10
        expected = complex((cgmy(1, 3, 6, Y + step)(2) - cgmy(1, 3, 6, Y - step)(2)) / (2 * step))
    assert complex(slope) == pytest.approx(expected, rel=1e-10)


@jax.jit
def derivative_in_index(X):
    return jax.jacfwd(lambda X: jl.exponent(X, 2.0))(X).Y


def test_s0_is_continuous_in_alpha_and_a_shift_of_s1():
    below, at, above = (jl.exponent(jl.Stable(a, 0.5, 2, form="S0"), P[:6]) for a in (1 - 1e-9, 1, 1 + 1e-9))
    np.testing.assert_allclose([below, above], [at, at], rtol=1e-7)
    shifted = jl.Stable(1.5, 0.5, 2, drift=-np.tan(0.75 * np.pi))
    np.testing.assert_allclose(
        jl.exponent(jl.Stable(1.5, 0.5, 2, form="S0"), P[:6]), jl.exponent(shifted, P[:6]), rtol=1e-12
    )


def test_a_sum_converts_the_drift_between_cutoffs():
    X = jl.Kou(0.2, 3, 0.25, 5, 3) + jl.Triplet(0.1, jl.Atoms([0.5, -2], [1, 2]), 0.3)
    p = P[:6]
    atoms = np.expm1(0.5j * p) - 0.5j * p + 2 * np.expm1(-2j * p)
    expected = 3 * (1.25 / (5 - 1j * p) + 2.25 / (3 + 1j * p) - 1) - 0.07 * p**2 + 0.3j * p + atoms
    np.testing.assert_allclose(both_ways(X, p), [expected, expected], rtol=1e-10, atol=1e-15)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jl.CGMY(1, 5, 5, 2), "Y must be less than 2, got 2"),
        (lambda: jl.CGMY(1, np.nan, 5, 1), "G must be .* got nan"),
        (lambda: jl.NIG(1, 1, 1), "beta must be greater than -1 and less than 1"),
        (lambda: jl.Kou(0.1, 1, 1.5, 5, 5), "p_up"),
        (lambda: jl.Brownian("wide"), "real number"),
        (lambda: jl.Stable(1.5, 0, 1, form="S2"), "form"),
        (lambda: jl.Triplet(covariance=-1), "covariance must be .* at least 0, got -1"),
        (lambda: jl.Triplet(covariance=[[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: jl.Triplet(cutoff=2), "cutoff must be 0 or 1"),
        (lambda: jl.Triplet(np.eye(2), jl.Atoms([1], [1])), "don't fit together"),
        (lambda: jl.exponent(jl.CGMY, 1), "must be a process"),
        (lambda: jl.exponent(jl.Brownian([1, 2]), 1), "jax.vmap"),
        (lambda: jl.exponent(jl.Brownian(1), np.nan), "p must be finite"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_bad_member_of_a_traced_batch_spares_its_neighbours():
    slopes = jax.vmap(jax.grad(lambda sigma: jl.exponent(jl.Brownian(sigma), 1.0).real))(np.array([1.0, -1.0, 2.0]))
    np.testing.assert_array_equal(slopes, [-1, np.nan, -2])
