"""Price seeded ordinary inputs under jit, and compare them with independent values. It fails if a target is missed."""

import argparse
import math
from collections.abc import Sequence

import jax
import numpy as np

from benchmarks.accuracy import cases, scores
from benchmarks.accuracy.references import with_references
from benchmarks.accuracy.solvers.exponents import MODELS
from benchmarks.accuracy.sweep import answers

_FLOAT32 = "float32"
"""A further kind: the long-dated cases of both kinds of barrier, in single precision."""
_LONG_DATED = 5.0


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, known = parser.parse_args(arguments), [*cases.KINDS, _FLOAT32]
    if unknown := [kind for kind in options.kinds if kind not in known]:
        parser.error(f"no kind is called {', '.join(unknown)}. Choose from {', '.join(known)}.")
    if options.count < 1 or options.worst < 0:
        parser.error("--count must be at least 1, and --worst at least 0.")
    if options.recompute:
        if _FLOAT32 in options.kinds or options.models or options.count < math.inf or options.seed is not None:
            parser.error("--recompute takes whole kinds with no seed, and float32 has no references of its own.")
        for kind in options.kinds or cases.KINDS:
            _recompute(kind)
        return 0
    print(scores.HEADER, flush=True)
    results = {}
    for kind in options.kinds or known:
        results[kind] = _score(kind, options)
        print(results[kind].row(kind), flush=True)
    for kind, result in results.items():
        if lines := result.worst(options.worst):
            print(f"\n{kind}", *lines, sep="\n")
    return int(not all(result.meets_targets() for result in results.values()))


def _score(kind: str, options: argparse.Namespace) -> scores.Scores:
    def inputs(kind: str) -> list[cases.Case]:
        return cases.load(kind) if options.seed is None else list(cases.draw(kind, options.seed))

    if is_double := kind != _FLOAT32:
        chosen = inputs(kind)
    else:
        chosen = [case for case in inputs("barrier") + inputs("barrier-dates") if case.terms["maturity"] >= _LONG_DATED]
    # In the order of models, the first few inputs need only a few programs.
    chosen = [case for model in dict.fromkeys(options.models or MODELS) for case in chosen if case.model == model]
    chosen = [case for i, case in enumerate(chosen) if i * cases.SPOTS < options.count]
    chosen = [case if case.references else with_references(case) for case in chosen]
    greeks, errors = is_double and not options.no_greeks, is_double and not options.no_error
    found = []
    with jax.enable_x64(is_double):
        for i, case in enumerate(chosen):
            # Hundreds of compiled programs would not fit in memory together.
            if i and case.model != chosen[i - 1].model:
                jax.clear_caches()
            found.append(answers(case, greeks, errors))
    return scores.Scores(chosen, found, scores.FLOAT64 if is_double else scores.FLOAT32, greeks, errors)


def _recompute(kind: str) -> None:
    solved = [with_references(case) for case in cases.draw(kind)]
    cases.save(kind, solved)
    doubts = [reference[1] / case.unit for case in solved for reference in case.references]
    print(f"{kind}: {len(doubts)} inputs, median uncertainty {np.median(doubts):.0e}, largest {np.max(doubts):.0e}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"from {', '.join(cases.KINDS)} and {_FLOAT32}; by default all")
    parser.add_argument("--models", nargs="+", choices=list(MODELS), metavar="MODEL", help=f"from {', '.join(MODELS)}")
    parser.add_argument("--count", type=int, default=math.inf, help="only the first so many inputs, model by model")
    parser.add_argument("--no-greeks", action="store_true", help="leave out delta and gamma, and compile less")
    parser.add_argument("--no-error", action="store_true", help="leave out with_error, and compile less")
    parser.add_argument("--worst", type=int, default=3, help="list so many of the largest misses of each quantity")
    parser.add_argument("--seed", type=int, help="draw other inputs than the stored ones, and solve them first")
    parser.add_argument("--recompute", action="store_true", help="draw the inputs and store their references anew")
    return parser
