"""Under Heston: a down-and-out call that is watched continuously, to 3e-4; and an American put at strike 10, to 2e-5.

Each library has the fastest of its settings that reaches the error, at every spot. A time is that of one spot.
The call's references are jaxlevy's at resolution 4, from which QuantLib's finest grids differ by 1e-4.
The put is Clarke and Parrott's; its references extrapolate Bermudans from Fourier–Chebyshev collocation.
"""

import functools
import itertools
import warnings
from types import ModuleType
from typing import Any

import numpy as np

import jaxlevy as jl
from benchmarks.bench import Bench
from benchmarks.jobs._pricing import cheapest_at_spots

CALL, CALL_ERROR = (0.04, 2.0, 0.04, 0.3, -0.6), 3e-4
CALLS = {100.0: 8.434424, 110.0: 17.05699}
PUT, PUT_ERROR = (0.0625, 5.0, 0.16, 0.9, 0.1), 2e-5
PUTS = {11.0: 0.213681, 9.0: 1.1076225, 12.0: 0.0820471}
RESOLUTIONS = 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1.0
# QuantLib's steps in time, and its points in the spot and in the variance.
QUANTLIB_GRIDS = sorted(itertools.product((25, 50, 100), (50, 100, 200, 300), (12, 25, 50)), key=np.prod)
# The coarsest Bermudan's dates, the states of the variance, and the cosine terms, from the cheapest on.
PEER_CHAINS = [(2, 12, 256), (2, 24, 128), (4, 24, 128), (8, 24, 128), (4, 24, 256), (8, 24, 256), (8, 48, 512)]


def run(bench: Bench) -> None:
    # Low resolutions miss the default tolerance, and their errors are measured here.
    warnings.simplefilter("ignore", jl.AccuracyWarning)
    resolutions = RESOLUTIONS[:1] if bench.quick else RESOLUTIONS
    call = functools.partial(_by_jaxlevy, CALL, 0.05, jl.Barrier(100, 1, kind="call", lower=90))
    ours = cheapest_at_spots(bench, "jaxlevy's call", call, resolutions, CALLS, CALL_ERROR, compiles=True)
    if bench.quick:
        return
    bench.time("the call by default", call, None, 100.0, reference=CALLS[100.0])
    if ql := bench.peer("QuantLib"):
        theirs = cheapest_at_spots(
            bench, "QuantLib", functools.partial(_by_quantlib, ql), QUANTLIB_GRIDS, CALLS, CALL_ERROR
        )
        bench.figure("speed-up over FdHestonBarrierEngine", theirs.warm / ours.warm, at_least=2, aim=10)

    put = functools.partial(_by_jaxlevy, PUT, 0.1, jl.American(10, 0.25, kind="put"))
    ours = cheapest_at_spots(bench, "jaxlevy's put", put, resolutions, PUTS, PUT_ERROR, compiles=True)
    bench.time("the put by default", put, None, 11.0, reference=PUTS[11.0])
    if (peer := bench.peer("foureng")) and (products := bench.peer("foureng.products.american")):
        price = functools.partial(_by_chains, peer, products.AmericanOption(strike=10, maturity=0.25, cp=-1))
        theirs = cheapest_at_spots(bench, "fourier-option-pricer", price, PEER_CHAINS, PUTS, PUT_ERROR)
        bench.figure("speed-up over cos_ctmc_american", theirs.warm / ours.warm, at_least=3, aim=10)
        rough = bench.time("its cheapest setting", price, PEER_CHAINS[0], 11.0, reference=PUTS[11.0], compiles=False)
        bench.figure("speed-up over that, which misses at another spot", rough.warm / ours.warm)


def _by_jaxlevy(parameters: tuple[float, ...], rate: float, contract: Any, resolution: Any, spot: float) -> Any:
    return jl.price(jl.Heston(*parameters), jl.Market(spot, rate), contract, resolution=resolution)


def _by_quantlib(ql: ModuleType, sizes: tuple[int, int, int], spot: float) -> float:
    today = ql.Settings.instance().evaluationDate = ql.Date(5, 1, 2026)
    rate, dividend = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.05, 0.0))
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(spot)), *CALL))
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)
    option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, payoff, exercise)
    option.setPricingEngine(ql.FdHestonBarrierEngine(model, *sizes))
    return option.NPV()


def _by_chains(peer: ModuleType, option: Any, setting: tuple[int, int, int], spot: float) -> float:
    (v0, *others), (dates, states, terms) = PUT, setting
    arguments = "heston", peer.ForwardSpec(S0=spot, r=0.1, q=0, T=0.25), peer.HestonParams(*others, v0), option
    return peer.cos_ctmc_american_price(
        *arguments, base_dates=dates, grid=peer.CTMCVarianceGrid(n_states=states, N=terms)
    )
