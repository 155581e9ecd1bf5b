"""Derivatives by central differences, for functions that come without their own."""

from collections.abc import Callable

import numpy as np

from qcdfit.arrays import Floats


def central_differences(
    function: Callable[[Floats], Floats], b: Floats, scale: Floats, *, share: float = 6e-6
) -> Floats:
    """d function / db, as (nonlinear, *output), for b (nonlinear, batch) and output (..., batch).

    Each step is `share` of `scale`, which broadcasts against b. The default balances rounding
    against truncation for a function that is exact to rounding.
    """
    steps = np.broadcast_to(share * scale, b.shape)
    slopes = []
    for index, step in enumerate(steps):
        above, below = b.copy(), b.copy()
        above[index] += step
        below[index] -= step
        slopes.append((function(above) - function(below)) / (above[index] - below[index]))
    return np.array(slopes)
