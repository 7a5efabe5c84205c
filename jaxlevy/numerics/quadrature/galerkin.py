"""Piecewise polynomials on equal cells of a periodic interval, and convolution projected onto them.

A function is an array (POLYNOMIALS, cells) of coefficients of Legendre polynomials, orthonormal on each cell.
Lengths are in cells and frequencies in radians per cell. A projected convolution is block circulant, so it is
one small matrix for each discrete frequency θ: the sum over its aliases ω = θ + 2πn of the multiplier between
the polynomials' transforms.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from jaxlevy.numerics.quadrature.panels import unit_rule
from jaxlevy.numerics.special.elementary import complex_exp, computed_once, horner, sine, turn
from jaxlevy.numerics.special.fade import fade_table
from jaxlevy.support.backend import matmul
from jaxlevy.support.tables import Table, per_precision

POLYNOMIALS = 8
_NORMS = Table(np.sqrt(2 * np.arange(POLYNOMIALS) + 1))
_ALIASES = Table(np.arange(-12, 12))
# Past the aliases, the sum becomes an integral over these panels. It matters for kernels narrower than a cell.
_PANEL_EDGES = Table([14, 28, 42, 56, 72, 144, *(288 * 4.0 ** np.arange(13))])
_PANEL_NODES = 16


@per_precision
def _monomials() -> np.ndarray:
    """Entry [m, j] is the coefficient of (2y - 1)^m in polynomial j."""
    rows = [np.pad(legendre.leg2poly(row), (0, POLYNOMIALS))[:POLYNOMIALS] for row in np.diag(_NORMS[:])]
    return np.stack(rows, axis=1)


def legendre_values(y: Array) -> Array:
    """The orthonormal polynomials on [0, 1] at `y`, along a new first axis."""
    return horner(list(_monomials().reshape(POLYNOMIALS, POLYNOMIALS, *[1] * y.ndim)), 2 * y - 1)


def taylor_terms(coefficients: Array, y: Array, count: int) -> Array:
    """The first terms (count, points) of the Taylor series at `y`, of polynomials (POLYNOMIALS, points)."""
    degrees = np.arange(POLYNOMIALS)
    shifts = np.array([[2.0**k * math.comb(m, k) * (degrees == m - k) for m in degrees] for k in range(count)])
    table = np.einsum("kmn,mj->nkj", shifts, _monomials())
    return horner(list(jnp.sum(table[..., None] * coefficients, axis=2)), 2 * y - 1)


def term_sizes(count: int) -> np.ndarray:
    """The largest that those terms can be, for the polynomial of highest degree."""
    return _end_derivatives(POLYNOMIALS)[1][:count, -1] / [math.factorial(k) for k in range(count)]


def legendre_table(y: np.ndarray, polynomials: int = POLYNOMIALS) -> np.ndarray:
    """`legendre_values` for fixed points."""
    return np.sqrt(2 * np.arange(polynomials) + 1)[:, None] * legendre.legvander(2 * y - 1, polynomials - 1).T


def projection(count: int, polynomials: int = POLYNOMIALS) -> tuple[np.ndarray, np.ndarray]:
    """Points of a cell, and the matrix from values there to coefficients."""
    nodes, weights = unit_rule(count)
    return nodes, legendre_table(nodes, polynomials) * weights


def _end_derivatives(polynomials: int) -> tuple[np.ndarray, np.ndarray]:
    """Entry [m, j] is the m-th derivative of polynomial j, at 0 and at 1."""
    m, j = np.indices((polynomials, polynomials))
    at_one = np.vectorize(lambda m, j: float(math.comb(j, m) * math.perm(j + m, m)))(m, j) * np.sqrt(2 * j + 1)
    return at_one * (-1.0) ** (j + m), at_one


def oscillatory_weights(frequency: Array) -> Array:
    """Weights, along a new last axis, for ∫₀¹ f(y) exp(i·frequency·y) dy from f at a panel's Gauss nodes."""
    k = frequency[..., None]
    nodes, moments = projection(48, _PANEL_NODES)
    slow = matmul(turn(k * nodes), moments.T)
    is_slow = jnp.abs(k) < 80
    # Integration by parts ends, and cancels no digits at high frequency.
    powers = (1j / jnp.where(is_slow, 80, k)) ** np.arange(1, _PANEL_NODES + 1)
    at_zero, at_one = (matmul(powers, end) for end in _end_derivatives(_PANEL_NODES))
    transforms = jnp.where(is_slow, slow, at_zero - turn(k) * at_one)
    return matmul(transforms, projection(_PANEL_NODES, _PANEL_NODES)[1])


def _low_pass(omega: np.ndarray) -> np.ndarray:
    return fade_table((np.abs(omega) - 43) / 5)


def angles(cells: int) -> np.ndarray:
    """The discrete frequencies of a real function on the cells."""
    return 2 * np.pi * np.arange(cells // 2 + 1) / cells


@per_precision
def _alias_table(cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The aliases, and there the polynomials' transforms without their phases, shared out by the low pass."""
    omega = angles(cells)[:, None] + 2 * np.pi * _ALIASES[:]
    nodes, moments = projection(64)
    transforms = np.exp(-1j * omega[..., None] * (nodes - 0.5)) @ moments.T * 1j ** np.arange(POLYNOMIALS)
    return omega, transforms.real * np.sqrt(_low_pass(omega))[..., None]


@per_precision
def _panel_table() -> tuple[np.ndarray, np.ndarray]:
    """The panels' nodes, and there the terms that a cell's two ends add to the polynomials' transforms."""
    omega = _PANEL_EDGES[:-1, None] + np.diff(_PANEL_EDGES[:])[:, None] * unit_rule(_PANEL_NODES)[0]
    powers = (1j * omega[..., None]) ** -np.arange(1, POLYNOMIALS + 1)
    ends = np.concatenate([powers @ end for end in _end_derivatives(POLYNOMIALS)], axis=-1)
    return omega, (ends * np.sqrt(1 - _low_pass(omega))[..., None]).reshape(-1, 2 * POLYNOMIALS)


def frequencies(cells: int) -> np.ndarray:
    """Where `convolution_change` needs the multiplier."""
    return np.concatenate([_alias_table(cells)[0].ravel(), _panel_table()[0].ravel()])


def probe_index(cells: int) -> int:
    """The place among the `frequencies` of one that the cells barely hold: about 14 radians per cell."""
    return _alias_table(cells)[0].size


def ripples(log_multiplier: Array, cells: int) -> Array:
    """How far it is from a polynomial, over the octave of `frequencies` from `probe_index` on."""
    panel = log_multiplier[probe_index(cells) :][:_PANEL_NODES].real
    return jnp.sum(jnp.abs(jnp.sum(projection(_PANEL_NODES, _PANEL_NODES)[1][-4:] * panel, axis=1)))


def convolution_change(log_multiplier: Array, cells: int) -> Array:
    """The matrices (POLYNOMIALS, POLYNOMIALS, angles) of a real convolution, from its log-multiplier at `frequencies`.

    The identity is taken off, so that the rounding errors of many short steps don't add up.
    """
    omega, transforms = _alias_table(cells)
    logs = log_multiplier[: omega.size].reshape(*omega.shape, 1)
    is_real = np.array([True, False])
    waves = sine(logs.imag * np.where(is_real, 0.5, 1))
    excess = jnp.exp(logs.real) * jnp.where(is_real, -2 * waves**2, waves) + is_real * jnp.expm1(logs.real)
    scaled = computed_once(excess)[..., None] * transforms[:, :, None]
    real, imaginary = jnp.einsum("tnci,tnj->cijt", scaled, transforms, precision="highest")
    phases = 1j ** np.subtract.outer(np.arange(POLYNOMIALS), np.arange(POLYNOMIALS))[..., None]
    high_pass = np.eye(POLYNOMIALS)[..., None] - np.einsum("tni,tnj->ijt", transforms, transforms) * phases
    return (real + 1j * imaginary) * phases + (_high_aliases(log_multiplier[omega.size :], cells) - high_pass)


def _high_aliases(log_multiplier: Array, cells: int) -> Array:
    """The high aliases. They see only the kernel's singularity, so they reach only the cells next to it."""
    omega, ends = _panel_table()
    log_multiplier = log_multiplier.reshape(omega.shape)
    location = jax.lax.stop_gradient(log_multiplier.imag[:, -1] / omega[:, -1])
    shifts = jnp.floor(location[2]) + np.arange(2)
    offset, widths = location - shifts[:, None], np.diff(_PANEL_EDGES[:])
    weights = oscillatory_weights(offset * widths) * (widths * turn(offset * _PANEL_EDGES[:-1]))[..., None]
    weights = weights * complex_exp(log_multiplier - 1j * location[:, None] * omega)
    weights = computed_once(weights.reshape(2, 1, 1, -1) / np.pi)
    # The real part of Σ weights·conj(ends)·ends, by a real product, which is several times as fast as a complex one.
    parts, turned = (np.stack([z.real.T, z.imag.T], axis=1) for z in (ends, -1j * ends))
    rows = (weights.real * parts + weights.imag * turned).reshape(-1, 2 * len(ends))
    blocks = matmul(rows, parts.reshape(len(parts), -1).T)
    blocks = blocks.reshape(2, 2, POLYNOMIALS, 2, POLYNOMIALS, 1)
    step = np.exp(1j * angles(cells))
    between = blocks[:, 0, :, 0] + blocks[:, 1, :, 1] - blocks[:, 0, :, 1] * step.conj() - blocks[:, 1, :, 0] * step
    return jnp.sum(between * computed_once(turn(shifts[:, None] * angles(cells)))[:, None, None], axis=0)


def end_values(coefficients: Array) -> tuple[Array, Array]:
    """The values at the left and at the right end of each cell."""
    # Unrolled, since XLA hands a reduction to a library that takes longer to start than this does to run.
    even, odd = (sum(_NORMS[j] * coefficients[j] for j in range(first, POLYNOMIALS, 2)) for first in (0, 1))
    return jnp.asarray(even - odd), jnp.asarray(even + odd)


def positive_part(coefficients: Array) -> tuple[Array, Array]:
    """The projection of max(f, 0), and the root of f, in cells where f changes sign at most once."""
    mesh = legendre_table(np.linspace(0, 1, 33)).T
    fixed = jax.lax.stop_gradient(coefficients)
    values = jnp.sum(mesh[..., None] * fixed, axis=1)
    rises = values[-1] > values[0]
    # The measure of the set where the broken line through the values is on the side that f starts on.
    values = jnp.where(rises, -values, values)
    before, after = values[:-1], values[1:]
    share = (jnp.maximum(before, 0) + jnp.maximum(after, 0)) / (jnp.abs(before) + jnp.abs(after) + 1e-30)
    guess = jnp.mean(share, axis=0)
    # A Newton step polishes the root, and gives it the derivative that second-order sensitivities need.
    powers = jnp.sum(_monomials()[..., None] * coefficients, axis=1)
    slopes = 2 * np.arange(POLYNOMIALS)[:, None] * jax.lax.stop_gradient(powers)
    residual, slope = horner(list(powers), 2 * guess - 1), horner(list(slopes[1:]), 2 * guess - 1)
    is_near = (jnp.abs(residual) * 64 < jnp.abs(slope)) & (guess > 0) & (guess < 1)
    root = computed_once(guess - jnp.where(is_near, residual, 0) / jnp.where(is_near, slope, 1))
    nodes, weights = unit_rule(POLYNOMIALS)
    start, length = jnp.where(rises, root, 0), jnp.where(rises, 1 - root, root)
    basis = legendre_values(start + length * nodes[:, None])
    samples = jnp.sum(basis * coefficients[:, None], axis=0) * weights[:, None] * length
    return jnp.sum(basis * samples, axis=1), root
