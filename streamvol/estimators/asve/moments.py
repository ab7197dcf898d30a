"""The moments of a sample, for kernels. numba's own take a third pass over it."""

import math

from streamvol.core.compiling import step
from streamvol.core.inputs import Floats


@step
def mean_and_variance(values: Floats) -> tuple[float, float]:
    """The variance is the mean squared deviation."""
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    for i in range(len(values)):
        squares += (values[i] - mean) ** 2
    return mean, squares / len(values)


@step
def mean_and_sd(values: Floats) -> tuple[float, float]:
    """With Bessel's correction."""
    mean, variance = mean_and_variance(values)
    return mean, math.sqrt(variance * len(values) / (len(values) - 1))
