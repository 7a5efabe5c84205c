"""A case's reference values: which solver gives them, how sure they are, and where the Greeks can be judged."""

import functools

import numpy as np
from numpy import ndarray

from benchmarks.accuracy.cases import SPOTS, STRIKE, Case, Draws, rounded
from benchmarks.accuracy.payoffs import portfolio_value
from benchmarks.accuracy.scores import delta_tolerance, gamma_tolerance
from benchmarks.accuracy.solvers import american, dated
from benchmarks.accuracy.solvers.continuous import KnockOut, watched_continuously
from benchmarks.accuracy.solvers.exponents import Asset
from benchmarks.accuracy.solvers.mixtures import european

_NEIGHBOURS = np.array([0, -5e-5, 5e-5])
_SMOOTH = 10
"""The value is smooth if, at the neighbouring log-spots, gamma is within this many tolerances of the spot's."""
_SURE = 0.1
"""A Greek is known if the two settings agree to this share of its tolerance."""
_DECIMALS = 12
"""Of the unit, that are stored."""


def with_references(case: Case) -> Case:
    """Complete a case that was just drawn."""
    if len(case.spots) < SPOTS:
        case.spots += _beside_boundary(case)
    spots = np.outer(case.spots, np.exp(_NEIGHBOURS))
    rough, fine = (
        _solve(case, np.log(spots.ravel() / STRIKE), fine).reshape(3, *spots.shape) for fine in (False, True)
    )
    (price, delta, gamma), (_, other_delta, other_gamma) = (
        case.unit * np.array([value, first / spots, (second - first) / spots**2])
        for value, first, second in (fine, rough)
    )
    uncertainty = case.unit * (np.abs(fine - rough)[0] + 10.0**-_DECIMALS)
    allowed = gamma_tolerance(gamma[:, 0], case.unit)
    smooth = np.all(np.abs(gamma.T - gamma[:, 0]) <= _SMOOTH * allowed, axis=0)
    has_delta = smooth & (np.abs(delta - other_delta)[:, 0] <= _SURE * delta_tolerance(delta[:, 0], case.unit))
    has_gamma = smooth & (np.abs(gamma - other_gamma)[:, 0] <= _SURE * allowed)
    case.references = [
        [
            round(price[i, 0], _DECIMALS - round(np.log10(case.unit))),
            rounded(uncertainty[i, 0], 2),
            rounded(round(delta[i, 0], 9), 6) if has_delta[i] else None,
            rounded(round(gamma[i, 0], 10), 5) if has_gamma[i] else None,
        ]
        for i in range(len(spots))
    ]
    return case


def _sign(case: Case) -> int:
    if case.contract == "Payoff":
        return 1 if case.terms["weights"][1] else -1
    return {"call": 1, "put": -1}.get(case.terms.get("kind", ""), 0)


def _solve(case: Case, x: ndarray, fine: bool) -> ndarray:
    terms = case.terms
    if "lower" in terms or "upper" in terms:
        return _with_levels(case, x, fine)
    if case.contract == "Payoff" and not terms["american"]:
        return portfolio_value(case.asset, terms["maturity"], terms["weights"], x, fine)
    if case.contract in ("European", "Digital") or not (asset := _as_put(case)):
        return european(case.asset, terms["maturity"], _sign(case), terms.get("pays", "difference"), x, fine)
    y = -_sign(case) * x
    if "dates" in terms:
        put = dated.bermudan_put(asset, terms["maturity"], terms["dates"], y, fine)
    else:
        put = american.american_put(asset, terms["maturity"], y, fine)
    # A call is the spot times the dual put at -x.
    return np.exp(x) * (np.array([[1, 0, 0], [1, -1, 0], [1, -2, 1]]) @ put) if asset.is_dual else put


def _as_put(case: Case) -> Asset | None:
    """The asset on which the option is a put, or None if early exercise never pays."""
    asset = case.asset.dual() if _sign(case) > 0 else case.asset
    return asset if asset.rate > 0 or asset.dividend < 0 else None


def _beside_boundary(case: Case) -> list[float]:
    """Two spots, on either side of the first exercise boundary, or of the strike if none lies within a factor of 5."""
    draws, maturity, boundary = Draws(case.parameters, case.rate), case.terms["maturity"], 0.0
    if asset := _as_put(case):
        dates = case.terms.get("dates")
        found = dated.bermudan_boundaries(asset, maturity, dates) if dates else american.boundaries(asset, maturity)
        boundary = found[0] if found[0] > -np.log(5) else 0.0
    return [rounded(STRIKE * np.exp(-_sign(case) * (boundary + side * draws.near())), 6) for side in (-1, 1)]


def _with_levels(case: Case, x: ndarray, fine: bool) -> ndarray:
    terms, asset = case.terms, case.asset
    with np.errstate(divide="ignore"):
        levels = np.log([terms.get("lower", 0) / STRIKE, terms.get("upper", np.inf) / STRIKE])
    claim, rebate = KnockOut(terms["maturity"], _sign(case), *levels), terms.get("rebate", 0) / STRIKE
    solve = (
        functools.partial(dated.watched_on_dates, dates=terms["dates"]) if "dates" in terms else watched_continuously
    )
    if terms.get("knock") == "in":
        whole = european(asset, claim.maturity, claim.sign, "difference", x, fine)
        return whole - solve(asset, claim._replace(cash=-rebate), x=x, fine=fine)
    at_hit = terms.get("rebate_at", terms.get("pay_at", "hit")) == "hit"
    cash, rebate = {"NoTouch": (1, 0), "OneTouch": (0, 1), "Barrier": (0, rebate)}[case.contract]
    return solve(asset, claim._replace(cash=cash, rebate=rebate, at_hit=at_hit), x=x, fine=fine)
