"""Quotes for the tests. Most have 97 to 112 entries, which `calibrate` pads to one length."""

import functools
import os
from pathlib import Path

import numpy as np
import pytest

import jaxlevy as jl

DATA = Path(os.environ.get("JAXLEVY_SHARED", Path(__file__).parents[3] / "shared")) / "data"
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the market data are absent: set JAXLEVY_SHARED")
MARKET, NIG = jl.Market(100, 0.03), jl.NIG(15, -5, 0.5)


def surface(X=NIG, noise=0.0):
    return jl.synthetic_quotes(X, MARKET, np.linspace(75, 125, 26), [[0.25], [0.5], [1.0], [2.0]], noise=noise)


@functools.cache
def nig_returns(count=5030):
    """Draws from NIG(54, -6, 0.0077, drift=0.001), as a normal mixture."""
    random = np.random.default_rng(0)
    clock = random.wald(0.0077 / np.sqrt(54**2 - 6**2), 0.0077**2, count)
    return 0.001 - 6 * clock + np.sqrt(clock) * random.standard_normal(count)


def values(result):
    return np.array([value for _, value, _, _ in result.rows()])


def errors(result):
    return np.array([error for _, _, error, _ in result.rows()])
