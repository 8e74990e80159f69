"""Array types, and the compiler settings that every kernel shares."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., object])
# Reordering lets sums vectorise; NaN and infinity keep their meaning, so tests can see them.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile a function on first use and keep the machine code on disk."""
    from numba import njit

    return cast(_Function, njit(cache=True, fastmath=FAST_MATH, error_model="numpy")(function))
