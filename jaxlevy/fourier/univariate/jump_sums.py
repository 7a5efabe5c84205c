"""The law of a process with jumps of a few fixed sizes, as a Poisson mixture of shifted laws.

The exponent of such jumps is almost periodic, so unless the rest of the process smooths them the Fourier integral has
no end. Instead the law of their sum is found by convolving one Poisson law for each size, and the rest is inverted at
each likely total. It assumes that 2^15 distinct totals hold the mass; what they miss is added to the error.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.fourier.univariate.integrand import Integral, Poles
from jaxlevy.fourier.univariate.saddle import tail_saddle
from jaxlevy.measures.atoms import Atoms
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon, log_epsilon
from jaxlevy.support.control_flow import scan, while_loop

_MOST_TOTALS = 2**15
_SHIFTED_POINTS_AT_ONCE = 2048
_NEVER = -1e30
# A tilt puts the mass where it matters, so rare counts need little room.
_TILTED_COUNTS = 32
# Points within so many of a saddle's inverse widths try its tilt, and keep it if it gives this share of the digits.
_NEIGHBOURS, _SHARED_DIGITS = 10.0, 0.65

Inverter = Callable[[Process, tuple[Array, ...]], Array]


class _Totals(NamedTuple):
    """The law of the sum of the jumps, likeliest first."""

    positions: Array
    log_masses: Array
    log_missing: Array


def _add_one_size(totals: _Totals, jump: tuple[Array, Array], least_counts: int) -> tuple[_Totals, None]:
    """Convolve with a Poisson number of jumps of one size, keeping what there is room for."""
    (size, mean), slots, fixed = jump, jnp.arange(_MOST_TOTALS), jax.lax.stop_gradient
    spread = 9 * jnp.sqrt(fixed(mean))
    counts = jnp.clip(2 * spread + 14, least_counts, _MOST_TOTALS).astype(int)
    fewest, kept = jnp.floor(jnp.maximum(fixed(mean) - counts / 2, 0.0)), _MOST_TOTALS // counts

    def log_poisson(count: Array) -> Array:
        log_mass = count * jnp.log(jnp.where(mean > 0, mean, 1.0)) - mean - gammaln(count + 1)
        return jnp.where((mean > 0) | (count == 0), log_mass, _NEVER)

    source, count = slots // counts, fewest + slots % counts
    log_masses = jnp.where(source < kept, totals.log_masses[source] + log_poisson(count), _NEVER)
    positions = totals.positions[source] + count * size
    beyond = jnp.where(fewest > 0, log_poisson(fewest), log_poisson(fewest + counts)) + jnp.log1p(spread) + 1
    dropped = jax.nn.logsumexp(jnp.where(slots >= kept, totals.log_masses, _NEVER))
    log_missing = jax.nn.logsumexp(jnp.stack([totals.log_missing, beyond, dropped]))

    # Sizes with a common divisor give the same total in many ways.
    order = jnp.argsort(fixed(positions))
    positions, log_masses = positions[order], log_masses[order]
    is_new = jnp.diff(positions, prepend=positions[0]) > 64 * epsilon() * (jnp.abs(positions) + jnp.abs(size))
    group = jnp.cumsum(is_new)
    largest = jnp.full(_MOST_TOTALS, _NEVER).at[group].max(fixed(log_masses), indices_are_sorted=True)
    shares = jnp.exp(log_masses - largest[group])
    sums = jax.ops.segment_sum(jnp.stack([shares, shares * positions], axis=1), group, _MOST_TOTALS, True)
    masses = jnp.where(sums[:, 0] > 0, sums[:, 0], 1.0)
    log_masses = largest + jnp.log(masses)
    order = jnp.argsort(-fixed(log_masses))
    return _Totals((sums[:, 1] / masses)[order], log_masses[order], fixed(log_missing)), None


def _totals(atoms: Atoms, t: Array, most_spare: int = _MOST_TOTALS) -> _Totals:
    """Each size gets the counts that hold its mass, or else its share of the room, up to `most_spare`."""
    start = _Totals(jnp.zeros(_MOST_TOTALS), jnp.full(_MOST_TOTALS, _NEVER).at[0].set(0.0), jnp.asarray(_NEVER))
    add = functools.partial(_add_one_size, least_counts=min(int(_MOST_TOTALS ** (1 / atoms.weights.size)), most_spare))
    return scan(add, start, (atoms.points, t * atoms.weights))[0]


def sum_over_atoms(inverter: Inverter, poles: Poles, X: Process, columns: tuple[Array, ...], tilts: bool) -> Array:
    """What `inverter` gives for X, from what it gives for X without its atoms.

    If it `tilts`, which is for a tail probability, the totals are those that are likely given so remote a point.
    """
    rest, atoms = X.split_atoms()
    assert atoms is not None
    x, t, wanted, *residues = columns
    # The two are centred on different drifts if only the rest has jumps of infinite variation.
    gap = X.growth().velocity - rest.growth().velocity

    def mixed(totals: _Totals, time: Array, now: Array, tilting: tuple[Any, ...] = (0.0, 0.0, 0.0)) -> Integral:
        growths = [time * jnp.sum(atoms.weights * jnp.expm1(pole * atoms.points)) for pole in poles]
        return _mix(inverter, rest, totals, (x + gap * t, t, now), (poles, residues, growths), tilting)

    def one_time(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, pending = carry
        time = t[jnp.argmax(pending)]
        now = pending & (t == time)
        found = mixed(_totals(atoms, time), time, now)
        return jnp.where(now[:, None], jnp.stack(found, axis=1), table), pending & ~now

    def one_tilt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (table, pending), fixed = carry, jax.lax.stop_gradient
        anchor, level = jnp.argmax(pending), fixed(jnp.where(jnp.abs(x) <= 64 * epsilon() * t, 0.0, x))
        time, saddle = t[anchor], tail_saddle(X, level[anchor], t[anchor])
        tilt, apex = saddle.tilt, fixed(time) * saddle.level - level * saddle.tilt
        is_near = (tilt == 0) | (jnp.abs(level - level[anchor]) * saddle.width < _NEIGHBOURS)
        now = pending & (t == time) & is_near & ~saddle.runs_off
        tilted = eqx.tree_at(lambda jumps: jumps.weights, atoms, atoms.weights * jnp.exp(tilt * atoms.points))
        cumulant = time * jnp.sum(atoms.weights * jnp.expm1(tilt * atoms.points))
        found = mixed(_totals(tilted, time, _TILTED_COUNTS), time, now, (tilt, cumulant, apex))
        is_done = (now & (found.error <= epsilon() ** _SHARED_DIGITS * jnp.abs(found.mantissa))).at[anchor].set(True)
        # Beyond the support there is nothing, and at its lower end only the paths that make no jump.
        log_atom = -time * X.growth().jump_rate
        is_atom = (level[anchor] == 0) & (saddle.region == 0) & (log_atom > -jnp.inf)
        log_atom = jnp.where(is_atom, log_atom, 0.0)
        at_end = jnp.stack([is_atom * -jnp.exp(log_atom - fixed(log_atom)), fixed(log_atom), 0.0, 1.0 * saddle.region])
        rows = jnp.where(saddle.runs_off, at_end, jnp.stack(found, axis=1))
        return jnp.where(is_done[:, None], rows, table), pending & ~is_done

    start = jnp.zeros((x.size, 4), x.dtype), wanted > 0
    return while_loop(lambda carry: carry[1].any(), one_tilt if tilts else one_time, start)[0]


def _mix(inverter: Inverter, rest: Process, totals: _Totals, points: Any, pole_data: Any, tilting: Any) -> Integral:
    """Add up the shifted laws, likeliest first, until those that are left can't matter.

    `tilting` is the tilt of the totals' law, its cumulant, and the logarithm of Chernoff's bound at each point.
    """
    (x, t, wanted), (poles, residues, growths), fixed = points, pole_data, jax.lax.stop_gradient
    tilt, cumulant, bound = tilting
    chunk = 2 ** int(math.log2(max(min(_SHIFTED_POINTS_AT_ONCE // x.size, 64), 1)))
    regions = jnp.array([0, len(poles)])[:, None, None]
    # A density's sum goes on for its logarithm. Any other ends where its terms underflow, beside Chernoff's bound.
    unseen = math.log(jnp.finfo(x.dtype).tiny) + log_epsilon() if poles else _NEVER / 2

    def left_over(first: Array) -> Array:
        return jax.nn.logsumexp(jnp.where(jnp.arange(_MOST_TOTALS) >= first, fixed(totals.log_masses), _NEVER))

    def add_chunk(carry: Any) -> Any:
        first, value, error, log_scale, active = carry
        shift, log_mass = (jax.lax.dynamic_slice(a, (first,), (chunk,))[:, None] for a in totals[:2])
        log_mass += cumulant - tilt * shift
        offset = x - shift
        offset -= fixed(jnp.where(jnp.abs(offset) <= 64 * epsilon() * (jnp.abs(x) + t), offset, 0.0))
        shifted = [r * jnp.exp(p * shift - g) for p, r, g in zip(poles, residues, growths, strict=True)]
        columns = jnp.broadcast_arrays(offset, t, 1.0 * (active & (log_mass > _NEVER / 2)), *shifted)
        table = inverter(rest, tuple(map(jnp.ravel, columns))).reshape(chunk, x.size, 4)
        part = Integral(*jnp.moveaxis(table, -1, 0))
        gain = jax.vmap(lambda region: part.crossing(shifted, region))(regions)
        weight = jnp.where((part.mantissa == 0) & (part.error == 0), _NEVER, part.log_scale) + log_mass
        new_scale = jnp.maximum(weight, jnp.where(gain != 0, log_mass, _NEVER)).max(axis=1)
        new_scale = fixed(jnp.maximum(log_scale, new_scale))
        factor, decay = jnp.exp(weight - new_scale[:, None]), jnp.exp(log_scale - new_scale)
        terms = factor * part.mantissa + jnp.where(gain != 0, gain * jnp.exp(log_mass - new_scale[:, None]), 0.0)
        value, error = value * decay + terms.sum(axis=1), error * decay + fixed(factor * part.error).sum(axis=1)
        smaller = jnp.where(tilt == 0, new_scale.min(axis=0), jnp.where(tilt > 0, new_scale[1], new_scale[0]))
        least = jnp.maximum(smaller - bound + log_epsilon() - 5, unseen)
        return first + chunk, value, error, new_scale, active & (left_over(first + chunk) > least)

    zeros = jnp.zeros((2, x.size), x.dtype)
    _, value, error, log_scale, _ = while_loop(
        lambda carry: (carry[0] < _MOST_TOTALS) & carry[-1].any(),
        add_chunk,
        (jnp.asarray(0), zeros, zeros, zeros + _NEVER, wanted),
    )
    # Keep the smaller of the two outer regions, on a scale that can hold the error.
    upper = jnp.log(jnp.abs(value[1])) + log_scale[1] < jnp.log(jnp.abs(value[0])) + log_scale[0]
    upper = jnp.where(tilt == 0, upper, tilt > 0)
    value, error, log_scale = (jnp.where(upper, pair[1], pair[0]) for pair in (value, error, log_scale))
    log_missing = bound + (jnp.maximum(totals.log_missing, unseen) if poles else totals.log_missing)
    scale = jnp.maximum(log_scale, log_missing)
    decay = jnp.exp(log_scale - scale)
    return Integral(value * decay, scale, error * decay + jnp.exp(log_missing - scale), 1.0 * upper * len(poles))
