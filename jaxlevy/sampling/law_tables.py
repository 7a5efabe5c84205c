"""Tables of the quantile function of a Lévy process at one time.

Sizes are measured from the centre, velocity·t, where the law may have an atom or a pole. The logarithm of the size is
interpolated in the logit of the level, by a polynomial through the nearest nodes: a power tail is then a straight line,
and a pole is smooth. Each pass inverts the transform at more nodes, in the cells whose estimated error is too large.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.fourier.quantile import cdf_logit
from jaxlevy.fourier.univariate.integrand import smallest_offset
from jaxlevy.numerics.special.elementary import computed_once
from jaxlevy.processes.base import Process
from jaxlevy.support.checks import epsilon, float_dtype, is_float32, log_epsilon, nan_unless, octaves
from jaxlevy.support.control_flow import fori_loop, scan, while_loop

_MOST_PASSES, _NODES_A_PASS, _SCOUTS = 15, 256, 16
# One pass's places stay empty, and serve the levels below the first node.
NODES = (_MOST_PASSES + 1) * _NODES_A_PASS
# The nodes of a cell's polynomial, counted from its lower end, nearest first.
_STENCIL = (0, 1, -1, 2, -2, 3, -3, 4)
# A stencil on which a chord is this many times steeper or flatter than the cell's own spans a corner.
_SHARPEST_BEND = 8.0
# The logit's tolerance grows by e over this distance into a tail. Far beyond all draws, the logit is cut off.
_TOLERANCE_SCALE, _LARGEST_LOGIT = 3.0, 1e3
# The logit that the nodes must reach in both tails, in float64 and in float32. Beyond them a tail goes on as a power.
_LEAST_REACH = 13.0, 9.0
# The cell across the centre gives 0. If it has any mass it must be this narrow, and this small a share of the law.
_WIDEST_CENTRE, _CENTRAL_SHARE = (3e-11, 5e-4), 1e-2
# Where the logit rises this much slower than on both sides, hardly a draw ever falls. That is a gap if it would have
# risen by the second number at their pace.
_DEEPEST_VALLEY, _NARROWEST_GAP = 1e-5, 1e-2


class LawTable(NamedTuple):
    """The quantiles of X_t - velocity·t, which are NaN if the law was not resolved."""

    logits: Array
    """At the ascending nodes."""
    cells: Array
    """For each: the node, 1 over the rise of the logit, and the polynomial for log(quantile/node) in its share."""
    has_gap: Array
    """Whether the mass lies in parts with next to nothing between them."""

    @classmethod
    def blank(cls, *rows: int) -> "LawTable":
        return cls(jnp.zeros((*rows, NODES)), jnp.zeros((*rows, NODES, len(_STENCIL) + 1)), jnp.zeros(rows, bool))

    def quantile(self, logit: Array, row: Array | int = 0) -> Array:
        """At the levels with these logits. In a stack of tables, each has its own `row`."""
        logits, cells = self.logits.ravel(), self.cells.reshape(-1, len(_STENCIL) + 1)

        def narrow(bit: Array, cell: Array) -> Array:
            trial = cell + (NODES // 2 >> bit)
            return jnp.where(logits[trial] < logit, trial, cell)

        first = jnp.broadcast_to(row * NODES, logit.shape).astype(jnp.int32)
        cell = fori_loop(jnp.int32(0), jnp.int32(NODES.bit_length() - 1), narrow, first)
        share, log = (logit - logits[cell]) * cells[cell, 1], jnp.zeros_like(logit)
        for column in range(len(_STENCIL), 1, -1):
            log = (log + cells[cell, column]) * share
        return cells[cell, 0] * jnp.exp(log)


class _Nodes(NamedTuple):
    """Ascending, after the places that are still empty, whose offset is -inf."""

    offsets: Array
    logits: Array
    noise: Array
    """The error of each logit."""


class _Fit(NamedTuple):
    """Of each cell, from a node to the next."""

    powers: Array
    """The polynomial's coefficients, (degree, NODES)."""
    spans: Array
    """log(upper end/lower end); 0 for the cell across the centre, and for an empty place."""
    errors: Array
    """In the logit, beyond what the nodes' own errors explain."""


def law_table(X: Process, t: Array) -> LawTable:
    """For a positive scalar time."""
    tolerance = 1e-5 if is_float32() else 1e-9 if X.has_closed_form else 1e-7
    least, lowest, highest = _limits(X, t)

    def add_pass(state: tuple[Array, _Nodes, _Fit, Array]) -> tuple[Array, _Nodes, _Fit, Array]:
        turn, old, _, offsets = state
        is_wanted = (jnp.abs(offsets) >= least) & (offsets > lowest) & (offsets < highest)
        nodes = _with_nodes(X, t, old, nan_unless(is_wanted, offsets))
        fit = _fit(nodes)
        return turn + 1, nodes, fit, jnp.append(_splits(nodes, fit, tolerance), _scouts(X, old, nodes))

    zeros = jnp.zeros(NODES)
    empty = _Nodes(zeros - jnp.inf, zeros, zeros), _Fit(jnp.zeros((len(_STENCIL) - 1, NODES)), zeros, zeros)
    _, nodes, fit, _ = while_loop(
        lambda state: (state[0] < _MOST_PASSES) & jnp.isfinite(state[3]).any(),
        add_pass,
        (jnp.asarray(0), *empty, jnp.asarray(_first_offsets(X))),
    )
    return _table(nodes, fit)


def _first_offsets(X: Process) -> np.ndarray:
    """A size in each octave where most laws lie, and some on the way down to the least."""
    least, half = math.log2(smallest_offset()) if X.has_closed_form else -40, _NODES_A_PASS // 2
    low, high = max(least + 8, -60), 30 if X.has_closed_form else 6
    sizes = 2.0 ** np.append(np.linspace(least, low, half // 4, endpoint=False), np.linspace(low, high, half * 3 // 4))
    return np.concatenate([-sizes[::-1], sizes])


def _limits(X: Process, t: Array) -> tuple[Any, Any, Any]:
    """The least size, and the least and greatest offset. Outside them, inverting a quadrature takes seconds to fail."""
    if X.has_closed_form:
        return 0.0, -math.inf, math.inf
    # A transform that is still alive at the highest frequency that is integrated leaves the smallest sizes unknown.
    least = 2.0 ** (-13 if is_float32() else -38)
    is_alive = t * X.centred_exponent_on_line(jnp.full(1, 16 / least), jnp.zeros(()))[0].real > 2 * log_epsilon()
    # Chernoff's bound, at the best of a few tilts.
    tilts = jnp.minimum(0.9 * jnp.abs(jnp.stack(X.strip()))[:, None], 2.0**24) * 4.0 ** -np.arange(20)
    bounds = (t * X.real_cumulant(tilts * np.array([[-1], [1]])) + _farthest_logit()) / tilts
    lower, upper = 1.5 * jnp.maximum(jnp.where(jnp.isnan(bounds), jnp.inf, bounds).min(axis=1), least)
    return least * is_alive, -lower, upper


def _farthest_logit() -> float:
    """The table is refined out to the least level that is drawn; in float32, to 3e-11."""
    return float_dtype().itemsize * 8 * math.log(2) + 2


def _most_noise() -> float:
    """In the logit of a node that is kept: the relative error of a tail."""
    return 3e-2 if is_float32() else 1e-3


def _with_nodes(X: Process, t: Array, nodes: _Nodes, offsets: Array) -> _Nodes:
    """An offset that is NaN is not wanted, and one where the inversion fails is left out."""
    is_wanted = jnp.isfinite(offsets) & X.is_valid()
    logits, noise = cdf_logit(X, jnp.where(is_wanted, offsets, 1.0), t, is_wanted)
    absolute, relative = 1e-4 if is_float32() else 1e-6, _most_noise()
    is_accurate = (noise <= relative) & (noise * jnp.exp(-jnp.abs(logits)) <= 4 * absolute)
    is_remote = jnp.isfinite(logits) & (jnp.abs(logits) - jnp.log1p(noise) > _farthest_logit())
    is_good = is_wanted & (is_accurate | is_remote)
    logits = jnp.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT)
    noise = jnp.minimum(noise, relative) + 4 * epsilon() * (1 + jnp.abs(logits))
    added = jnp.where(is_good, jnp.stack([offsets, logits, noise]), jnp.array([[-jnp.inf], [-_LARGEST_LOGIT], [0]]))
    joined = jnp.concatenate([jnp.stack(nodes)[:, _NODES_A_PASS:], added], axis=1)
    offsets, logits, noise = joined[:, jnp.argsort(joined[0])]
    return _Nodes(offsets, jax.lax.cummax(jnp.where(jnp.isinf(offsets), -_LARGEST_LOGIT, logits)), noise)


def _fit(nodes: _Nodes) -> _Fit:
    """Newton's polynomial, whose last terms estimate its error; or a straight line, where that is surely better."""
    places = jnp.arange(NODES) + jnp.array(_STENCIL)[:, None]
    offsets, logits, noise = jnp.stack(nodes)[:, jnp.clip(places, 0, NODES - 1)]
    ratios = offsets / offsets[0]
    logs = computed_once(jnp.log(ratios))
    spans, rises = jnp.where(jnp.isfinite(logs[1]), logs[1], 0.0), logits[1] - logits[0]
    shares = (logits - logits[0]) / rises
    bends = (logs / spans / shares)[1:]
    is_smooth = jnp.all((bends < _SHARPEST_BEND) & (bends > 1 / _SHARPEST_BEND) & (places[1:] < NODES), axis=0)

    def add_term(state: Any, order: Array) -> tuple[Any, Array]:
        """`basis` is the product of (share - those of the earlier nodes), in powers of the share."""
        differences, basis, total = state
        leading, size = differences[order], jnp.prod(jnp.where(orders < order, 0.5 - shares, 1.0), axis=0)
        differences = jnp.where(orders > order, (differences - leading) / (shares - shares[order]), 0.0)
        raised = jnp.roll(basis, 1, axis=0) - shares[order] * basis
        return (differences, raised, total + leading * basis), jnp.abs(leading * size)

    orders, zeros = jnp.arange(len(_STENCIL))[:, None], jnp.zeros_like(logs)
    (_, _, powers), terms = scan(add_term, (logs, zeros + (orders == 0), zeros), orders[:, 0])
    misfit = jnp.maximum(terms[-1], terms[-2]) / jnp.abs(spans)
    is_smooth &= misfit < 0.05
    powers = jnp.where(is_smooth, powers, spans * (orders == 1))[1:]
    errors = rises * jnp.where(is_smooth, misfit, 0.25) - noise.max(axis=0)
    # The logit is known only to its rise over a rounding error in the offset. An atom away from the centre ends so.
    errors -= 16 * epsilon() * rises / jnp.abs(spans)
    return _Fit(powers, spans, jnp.where((spans != 0) & (errors > 0), errors, 0.0))


def _depths(nodes: _Nodes) -> Array:
    """How far into a tail each cell begins, as the size of a logit."""
    return jnp.maximum(jnp.maximum(nodes.logits, -jnp.roll(nodes.logits, -1)), 0.0)


def _splits(nodes: _Nodes, fit: _Fit, tolerance: float) -> Array:
    """Offsets that cut the cells that need it into equal ratios; NaN for those that are to spare."""
    count, depths = _NODES_A_PASS - 2 * _SCOUTS, _depths(nodes)
    excess = jnp.where(depths < _farthest_logit(), fit.errors * jnp.exp(-depths / _TOLERANCE_SCALE) / tolerance, 0.0)
    # The estimate is of order 6 in the cell's width, but it is no guide from afar.
    cuts = jnp.where(excess > 1, jnp.minimum(jnp.floor(excess ** (1 / 6)), 7.0), 0.0)
    running = jnp.round(jnp.cumsum(cuts) * jnp.minimum(count / jnp.sum(cuts), 1.0))
    slots = jnp.arange(count, dtype=running.dtype)
    cell = jnp.minimum(jnp.searchsorted(running, slots, side="right"), NODES - 1)
    before = running[cell - 1]
    share = (slots - before + 1) / (running[cell] - before + 1)
    return nan_unless(slots < running[-1], nodes.offsets[cell] * jnp.exp(share * fit.spans[cell]))


def _ends(nodes: _Nodes) -> tuple[Array, Array, Array]:
    """The places of the outermost nodes, their offsets, and how far into its tail each is."""
    places = jnp.stack([jnp.argmax(jnp.isfinite(nodes.offsets)), NODES - 1])
    return places, nodes.offsets[places], nodes.logits[places] * jnp.array([-1, 1])


def _largest_size() -> float:
    return float(np.finfo(float_dtype()).max) / 16


def _scouts(X: Process, old: _Nodes, nodes: _Nodes) -> Array:
    """Offsets beyond each end of the nodes, if a draw may fall there and the last scouts got further."""
    places, offsets, depths = _ends(nodes)
    goes_on = (depths < _farthest_logit()) & (offsets != _ends(old)[1]) & (nodes.noise[places] < _most_noise() / 4)
    further = offsets[:, None] * 2.0 ** np.geomspace(0.25, 1.5 * octaves() if X.has_closed_form else 10, _SCOUTS)
    return nan_unless(goes_on[:, None] & (jnp.abs(further) < _largest_size()), further).ravel()


def _table(nodes: _Nodes, fit: _Fit) -> LawTable:
    places, ends, depths = _ends(nodes)
    is_empty, rises = jnp.isinf(nodes.offsets), jnp.roll(nodes.logits, -1) - nodes.logits
    # The power of each tail, from its last two units of logit.
    inner = jnp.searchsorted(nodes.logits, (depths - 2) * jnp.array([-1, 1])) - jnp.array([0, 1])
    slopes = jnp.log(ends / nodes.offsets[inner]) / (nodes.logits[places] - nodes.logits[inner])
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0.0)

    is_central = (nodes.offsets < 0) & (jnp.roll(nodes.offsets, -1) > 0) & ~is_empty
    cells = jnp.vstack([jnp.where(is_central, 0.0, nodes.offsets), jnp.where(rises > 0, 1 / rises, 0.0), fit.powers])
    tails = jnp.vstack([ends, jnp.ones(2), slopes, jnp.zeros((len(fit.powers) - 1, 2))])
    cells = jnp.where(is_empty, tails[:, :1], cells).at[:, -1].set(tails[:, 1])

    allowed, weights = 1e-3 if is_float32() else 1e-6, jnp.exp(-_depths(nodes)) / 4
    widths = jnp.roll(nodes.offsets, -1) - nodes.offsets
    extent = jnp.max(jnp.where(jnp.abs(nodes.logits) < _farthest_logit(), jnp.abs(nodes.offsets), 0.0))
    is_wide = (widths > _WIDEST_CENTRE[is_float32()]) | ((widths > _CENTRAL_SHARE * extent) & (extent > 0))
    is_blurred = is_central & (rises * weights > allowed) & is_wide
    reaches = (depths > _LEAST_REACH[is_float32()]) | (jnp.abs(ends) > _largest_size() / 2)
    reaches &= ends * jnp.array([-1, 1]) > 0
    is_resolved = jnp.all((fit.errors * weights <= allowed) & ~is_blurred) & reaches.all() & ~is_empty[-1]
    logits = jnp.where(is_empty, nodes.logits[places[0]], nodes.logits)
    return LawTable(logits, nan_unless(is_resolved, cells.T), _has_gap(nodes, rises, widths))


def _has_gap(nodes: _Nodes, rises: Array, widths: Array) -> Any:
    counts = (_depths(nodes) < _LEAST_REACH[is_float32()]) & jnp.isfinite(widths) & (widths > 0)
    doubt = 2 * (nodes.noise + jnp.roll(nodes.noise, -1))
    least = jnp.where(counts, (rises - doubt) / widths, 0.0)
    banks = jnp.minimum(jax.lax.cummax(least), jax.lax.cummax(least, reverse=True))
    is_deep = counts & ((rises + doubt) / widths < _DEEPEST_VALLEY * banks)
    return jnp.sum(jnp.where(is_deep, widths * banks, 0.0)) > _NARROWEST_GAP
