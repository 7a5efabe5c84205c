"""Constant arrays that serve both of JAX's precision modes.

JAX remembers a numpy array, by identity, in the precision of its first use, for as long as any jaxpr holds it. An
array that outlives a call must therefore never reach JAX in both modes: a global is a `Table`, and a function that
keeps its arrays is cached by `per_precision`.
"""

import functools
from typing import Any, cast

import numpy as np

from jaxlevy.support.checks import float_dtype
from jaxlevy.support.settings import Decorated


class Table:
    """A constant array, read by indexing. `table[:]` is a view of all of it that JAX has not seen before."""

    def __init__(self, values: Any) -> None:
        self._values = np.array(values)
        self._values.flags.writeable = False

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._values[index]

    def __len__(self) -> int:
        return len(self._values)


def per_precision(make: Decorated) -> Decorated:
    """`functools.cache`, with one result for float32 and another for float64."""
    cached = functools.cache(lambda _, *args: make(*args))
    return cast(Decorated, functools.wraps(make)(lambda *args: cached(float_dtype(), *args)))
