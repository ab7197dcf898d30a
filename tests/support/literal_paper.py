"""The paper's formulas as printed, slowly, sharing no code with the package.

`y[j]` is Y_j for j = 0..n, and m divides n. The functions are those of Table 1 with their printed constants.
"""

from math import cos, floor, log, log2, pi, sin, sqrt
from statistics import mean, stdev

import numpy as np

FUNCTIONS = {
    1: lambda s: pi / 2 * cos(pi / 2 * s),
    2: lambda s: 3 * pi / 2 * cos(3 * pi / 2 * s),
    3: lambda s: sqrt(3 / 2) * ((0 <= s < 1) - (1 < s <= 2)),
    4: lambda s: pi / sqrt(3) * sin(pi * s),
    5: lambda s: 2 * pi / sqrt(3) * sin(2 * pi * s),
    6: lambda s: 3 * sqrt(5) / 2 * (1 - s) ** 3,
    7: lambda s: sqrt(91) / 2 * (1 - s) ** 5,
}


def pre_averaged_values(y, lam, m):
    """Z_i for i = 2..m."""
    n, values = len(y) - 1, []
    for i in range(2, m + 1):
        window = [(j, lam((m * j - n * (i - 2)) / n)) for j in range((i - 2) * n // m, i * n // m + 1)]
        average = m / n * sum(weight * y[j] for j, weight in window)
        bias = m**2 / (2 * n**2) * sum(weight**2 * (y[j] - y[j - 1]) ** 2 for j, weight in window if j > 0)
        values.append(m * (average**2 - bias))
    return values


def sure(v, threshold, length):
    energy = sum(x * x for x in v)
    if energy > threshold:
        return length + (threshold**2 - 2 * threshold * (length - 2)) / energy
    return length + energy - 2 * length


def block(v, q, length):
    return v[(q - 1) * length : min(q * length, len(v))]


def risk(v, threshold, length):
    return sum(sure(block(v, q, length), threshold, length) for q in range(1, len(v) // length + 1))


def least_risk(v, grid_points=40):
    """Step (B) by search, over an even grid and every place where the risk is not continuous."""
    d, candidates = len(v), []
    for length in range(1, floor(sqrt(d)) + 1):
        low, high = max(length - 2, 0), 2 * length * log(d)
        energies = [sum(x * x for x in block(v, q, length)) for q in range(1, d // length + 1)]
        thresholds = [*np.linspace(low, high, grid_points), *(e for e in energies if low <= e <= high)]
        candidates += [(risk(v, threshold, length), length, threshold) for threshold in thresholds]
    _, length, threshold = min(candidates)
    return threshold, length


def is_sparse(v):
    return mean(x * x - 1 for x in v) <= len(v) ** -0.5 * log2(len(v)) ** 1.5


def shrink(v):
    """Steps (A) to (C)."""
    if is_sparse(v):
        return [max(1 - 2 * log(len(v)) / x**2, 0) * x for x in v]
    threshold, length = least_risk(v)
    energies = [sum(x * x for x in block(v, k // length + 1, length)) for k in range(len(v))]
    return [max(1 - threshold / energy, 0) * x for x, energy in zip(v, energies, strict=True)]


def haar_series(z, j0, j1, j_interval, rule=shrink):
    """Definition 2.3 at each value's own point, for a power of two of values. Coefficients are over ŝ/√M."""
    z = np.asarray(z)
    t = (np.arange(len(z)) + 0.5) / len(z)

    def phi(j, k):
        return 2 ** (j / 2) * ((2**j * t >= k) & (2**j * t < k + 1))

    def psi(j, k):
        return (phi(j + 1, 2 * k) - phi(j + 1, 2 * k + 1)) / sqrt(2)

    def sd(j, k):
        half = 2.0 ** -min(j, j_interval) / 2
        middle = min(max((k + 0.5) / 2**j, half), 1 - half)
        return stdev(z[(t >= middle - half) & (t < middle + half)]) / sqrt(len(z))

    series = sum(np.mean(phi(j0, k) * z) * phi(j0, k) for k in range(2**j0))
    for j in range(j0, j1 + 1):
        shrunk = rule([np.mean(psi(j, k) * z) / sd(j, k) for k in range(2**j)])
        series = series + sum(sd(j, k) * shrunk[k] * psi(j, k) for k in range(2**j))
    return series


def rejected_supports(y, lam, t=2.81):
    """The first and last tick of what the scan test rejects, and of what the increment test does."""
    n = len(y)
    reach, length = n // floor(n**0.75), floor(sqrt(n))
    centres = list(range(reach, n - reach))
    q = {
        r: sum(lam(1 + (j - r) / reach) * y[j] for j in range(r - reach, r + reach + 1)) / reach
        for r in centres
    }
    blocks = [centres[start : start + length] for start in range(0, len(centres), length)]
    if len(blocks[-1]) < length:
        blocks[-2:] = [blocks[-2] + blocks[-1]]
    scan = []
    for part in blocks:
        mu, sd = mean(q[r] for r in part), stdev(q[r] for r in part)
        scan += [(r - reach, r + reach) for r in part if abs(q[r] - mu) / sd > t]
    tau2 = sum((y[i] - y[i - 1]) ** 2 for i in range(1, n)) / (2 * n)
    return scan, [(i - 1, i) for i in range(1, n) if (y[i] - y[i - 1]) ** 2 > 4 * tau2 * log(n)]


def replace_rejected(z, supports, block_ticks):
    def touched(i):
        return any(first <= (i + 2) * block_ticks and last >= i * block_ticks for first, last in supports)

    kept = [i for i in range(len(z)) if not touched(i)]
    return [
        z[i]
        if i in kept
        else mean(z[k] for k in [k for k in kept if k < i][-1:] + [k for k in kept if k > i][:1])
        for i in range(len(z))
    ]
