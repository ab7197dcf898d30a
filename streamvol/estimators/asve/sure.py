"""SURE block thresholding of one resolution level: steps (A) to (C) of section 2.5.

After Cai and Zhou (2009), "A data-driven block thresholding approach to wavelet estimation". Coefficients
must have unit variance.
"""

import numpy as np

from streamvol.core.compiling import array_step, kernel
from streamvol.core.inputs import Floats


@kernel
def sure_shrink(coefficients: Floats) -> Floats:
    """Shrink blocks as SURE advises, or single coefficients where the level is too sparse to trust it."""
    d, squares = len(coefficients), coefficients**2
    if squares.mean() - 1 <= np.log2(d) ** 1.5 / np.sqrt(d):
        threshold, length = 2 * np.log(d), 1
    else:
        threshold, length = least_risk(squares)
    shrunk = np.zeros(d)
    for start in range(0, d, length):
        energy = squares[start : start + length].sum()
        if energy > threshold:
            for i in range(start, min(start + length, d)):
                shrunk[i] = (1 - threshold / energy) * coefficients[i]
    return shrunk


@array_step
def least_risk(squares: Floats) -> tuple[float, int]:
    """(λ*, L*) of step (B), exactly.

    From λ = L − 2 on, the risk rises with λ and steps down wherever λ reaches a block's energy. So its
    minimum lies at the lowest λ allowed or at one of the energies.
    """
    d = len(squares)
    best_risk, best_threshold, best_length = np.inf, 0.0, 1
    for length in range(1, int(np.sqrt(d)) + 1):
        blocks = d // length
        energies = np.zeros(blocks)
        for i in range(blocks * length):
            energies[i // length] += squares[i]
        energies.sort()
        inverse_from = np.zeros(blocks + 1)
        for q in range(blocks - 1, -1, -1):
            inverse_from[q] = inverse_from[q + 1] + 1 / energies[q]

        threshold, killed, killed_risk = max(length - 2.0, 0.0), 0, 0.0
        while threshold <= 2 * length * np.log(d):
            while killed < blocks and energies[killed] <= threshold:
                killed_risk += energies[killed] - 2 * length
                killed += 1
            kept_risk = (threshold**2 - 2 * threshold * (length - 2)) * inverse_from[killed]
            risk = blocks * length + killed_risk + kept_risk
            if risk < best_risk:
                best_risk, best_threshold, best_length = risk, threshold, length
            if killed == blocks:
                break
            threshold = energies[killed]
    return best_threshold, best_length
