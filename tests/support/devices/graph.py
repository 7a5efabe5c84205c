"""What in a traced function would be slow or imprecise on a GPU."""

import math
from dataclasses import dataclass

import jax
from jax.extend.core import jaxprs_in_params


@dataclass
class Census:
    sequential_steps: int = 0
    """The iterations of loops of fixed length, nested ones multiplied. Fall-backs behind a `cond` don't count."""
    open_loops: int = 0
    """Loops that run until they converge."""
    largest_scatter: int = 0
    """The most indices in one scatter that may repeat them, and so needs atomic additions."""
    imprecise_products: int = 0
    """Matrix products that a GPU may round to ten bits in float32."""


def parts_for_cuda(params):
    """The jaxprs in an equation; of a choice by platform, only that which CUDA takes."""
    if choices := params.get("branches_platforms"):
        taken = next(index for index, platforms in enumerate(choices) if platforms is None or "cuda" in platforms)
        return [params["branches"][taken].jaxpr]
    return jaxprs_in_params(params)


def census(jaxpr):
    total = Census()
    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        inner = [census(part) for part in parts_for_cuda(params)]
        steps = (min if name == "cond" else max)((part.sequential_steps for part in inner), default=0)
        total.sequential_steps += params["length"] * max(steps, 1) if name == "scan" else steps
        total.open_loops += (name == "while") + sum(part.open_loops for part in inner)
        total.largest_scatter = max([total.largest_scatter, *(part.largest_scatter for part in inner)])
        total.imprecise_products += sum(part.imprecise_products for part in inner)
        if name.startswith("scatter") and not params["unique_indices"]:
            total.largest_scatter = max(total.largest_scatter, math.prod(equation.invars[1].aval.shape[:-1]))
        if name in ("dot_general", "conv_general_dilated"):
            total.imprecise_products += params["precision"] != (jax.lax.Precision.HIGHEST,) * 2
    return total
