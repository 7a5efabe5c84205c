"""An American put under CGMY(1, 5, 5, 0.5), struck at 1, to 2e-6 at three spots. A time is that of one.

At the money Fang and Oosterlee (2009) print 0.112152. The references are from Carr's randomisation.
"""

import functools
import itertools
import math
import warnings
from types import ModuleType
from typing import Any

import numpy as np

import jaxlevy as jl
from benchmarks.accuracy.solvers.american import american_put
from benchmarks.accuracy.solvers.exponents import MODELS, Asset
from benchmarks.bench import Bench
from benchmarks.jobs._pricing import cheapest_at_spots

MODEL, RATE, SPOTS, ERROR = (1, 5, 5, 0.5), 0.1, (1.0, 0.8, 1.2), 2e-6
OURS = [{"resolution": 0.25}, {"resolution": 0.375}, {"resolution": 0.5}]
# The coarsest Bermudan's dates, and the cosine terms.
THEIRS = sorted(itertools.product((4, 8, 16, 32), (256, 512, 1024, 2048, 4096)), key=math.prod)


def run(bench: Bench) -> None:
    # Low resolutions miss the default tolerance, and their errors are measured here.
    warnings.simplefilter("ignore", jl.AccuracyWarning)
    values = american_put(Asset(MODELS["CGMY"](*MODEL), RATE, 0.0), 1.0, np.log(SPOTS), True)[0]
    references = dict(zip(SPOTS, values, strict=True))
    asked = bench.time(f"jaxlevy, tol={ERROR}", _by_jaxlevy, {"tol": ERROR}, 1.0, reference=values[0])
    if bench.quick:
        return
    bench.time("jaxlevy by default", _by_jaxlevy, {}, 1.0, reference=values[0])
    ours = cheapest_at_spots(bench, "jaxlevy", _by_jaxlevy, OURS, references, ERROR, compiles=True)
    if (peer := bench.peer("foureng")) and (products := bench.peer("foureng.products.american")):
        price = functools.partial(_by_cosines, peer, products.AmericanOption(strike=1, maturity=1, cp=-1))
        theirs = cheapest_at_spots(bench, "cos_american", price, THEIRS, references, ERROR)
        bench.figure("speed-up over cos_american", theirs.warm / ours.warm, at_least=20, aim=50)
        bench.figure("the same with tol", theirs.warm / asked.warm, at_least=20, aim=50)
        lucky = cheapest_at_spots(bench, "cos_american at the money alone", price, THEIRS, {1.0: values[0]}, ERROR)
        bench.figure("speed-up over that", lucky.warm / ours.warm)


def _by_jaxlevy(setting: dict[str, float], spot: float) -> Any:
    return jl.price(jl.CGMY(*MODEL), jl.Market(spot, RATE), jl.American(1, 1, kind="put"), **setting)


def _by_cosines(peer: ModuleType, option: Any, setting: tuple[int, int], spot: float) -> float:
    arguments = "cgmy", peer.ForwardSpec(S0=spot, r=RATE, q=0, T=1), peer.CgmyParams(*MODEL), option
    return peer.cos_american_price(*arguments, base_dates=setting[0], N=setting[1])
