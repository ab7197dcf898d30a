"""Heteroscedastic wavelet thresholding of pre-averaged values (section 2.5).

The M values are read as a step function on [0, 1] and averaged over dyadic cells, so M may be any number.
When it is a power of two, this is the plain discrete wavelet transform.
"""

import math
from typing import NamedTuple

import numpy as np
import pywt

from streamvol.core.compiling import array_step, kernel
from streamvol.core.inputs import Floats
from streamvol.estimators.asve.moments import mean_and_sd
from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.asve.sharing import plain_step
from streamvol.estimators.asve.sure import sure_shrink
from streamvol_connectors.errors import InputError

# SURE takes coefficients for Gaussian, and the values are nearer χ²₁: a wavelet has to average many of them.
_FEWEST_VALUES_PER_WAVELET = 24
_COARSEST_LEVEL = 2
_HAAR = math.sqrt(0.5)


class Levels(NamedTuple):
    """The paper's j₀, j₁ and j_I."""

    j0: int
    j1: int
    j_interval: int


def levels_for(count: int, settings: AsveSettings) -> Levels:
    """The levels for `count` values: those that were given, and the rest from `count`."""
    given = [level for level in (settings.j0, settings.j_interval, settings.j1) if level is not None]
    if given and given[-1] > (finest := count.bit_length() - 2):
        raise InputError(f"{count} pre-averaged values allow levels up to {finest}, not {given[-1]}")
    trusted = _trusted_level(count)
    j1 = max([trusted, *given]) if settings.j1 is None else settings.j1
    j0 = min([_COARSEST_LEVEL, trusted, *given]) if settings.j0 is None else settings.j0
    return Levels(j0, j1, min(max(trusted, j0), j1) if settings.j_interval is None else settings.j_interval)


@plain_step
def _trusted_level(count: int) -> int:
    return int(math.log2(max(count // _FEWEST_VALUES_PER_WAVELET, 1)))


def denoise(values: Floats, settings: AsveSettings) -> Floats:
    """The thresholded series of Definition 2.3, on equal cells that together span the values."""
    count, wavelet = len(values), pywt.Wavelet(settings.wavelet)
    j0, j1, j_interval = levels_for(count, settings)
    # Haar's coefficients up to j₁ see nothing finer than the means over their half-supports.
    depth = j1 + 1 if wavelet.dec_len == 2 else (count - 1).bit_length()
    smooth = _cell_means(values, 2**depth)
    # The transform of the cell means has 2^depth / count times the variance of the transform of the values.
    gain = math.sqrt(2**depth / count)

    details: list[tuple[int, Floats | None]] = []
    for level in range(depth - 1, j0 - 1, -1):
        length = len(smooth)
        smooth, detail = pywt.dwt(smooth, wavelet, "symmetric")
        if level <= j1:
            sd = gain * _local_sd(values, len(detail), wavelet.dec_len, level, j_interval)
            standardised = np.divide(detail, sd, out=np.zeros_like(detail), where=sd > 0)
            details.append((length, sd * _shrink(standardised, count, settings)))
        else:
            details.append((length, None))
    for length, detail in reversed(details):
        smooth = pywt.idwt(smooth, detail, wavelet, "symmetric")[:length]
    return smooth


@array_step
def denoise_by_haar(values: Floats) -> Floats:
    """`denoise` with the paper's settings, for compiled code, which cannot call PyWavelets."""
    j1 = _trusted_level(len(values))
    cells = _cell_means(values, 2 << j1)
    gain, j0 = math.sqrt(len(cells) / len(values)), min(_COARSEST_LEVEL, j1)
    # In place: at each level, a wavelet's two coefficients lie at the start and the middle of its support.
    for level in range(j1, j0 - 1, -1):
        half = 1 << (j1 - level)
        _butterflies(cells, half)
        details, sd = cells[half :: 2 * half], _local_sd(values, 1 << level, 2, level, j1)
        standardised = np.empty(len(sd))
        for k in range(len(sd)):
            sd[k] *= gain
            standardised[k] = details[k] / sd[k] if sd[k] > 0 else 0.0
        for k, shrunk in enumerate(sure_shrink(standardised)):
            details[k] = sd[k] * shrunk
    for level in range(j0, j1 + 1):
        _butterflies(cells, 1 << (j1 - level))
    return cells


@plain_step
def _butterflies(cells: Floats, half: int) -> None:
    """One level of Haar's transform, which is its own inverse."""
    for i in range(0, len(cells), 2 * half):
        left, right = _HAAR * cells[i], _HAAR * cells[i + half]
        cells[i], cells[i + half] = left + right, left - right


def _shrink(standardised: Floats, count: int, settings: AsveSettings) -> Floats:
    if settings.thresholding == "sure":
        return sure_shrink(standardised)
    excess = np.abs(standardised) - (settings.threshold or math.sqrt(2 * math.log(count)))
    kept = standardised if settings.thresholding == "hard" else np.copysign(excess, standardised)
    return np.where(excess > 0, kept, 0.0)


@kernel
def _cell_means(values: Floats, cells: int) -> Floats:
    """The means of the step function over equal cells. Edges are counted in units of 1 / (count × cells)."""
    count, means = len(values), np.zeros(cells)
    for cell in range(cells):
        low, high = cell * count, (cell + 1) * count
        for i in range(low // cells, (high - 1) // cells + 1):
            means[cell] += values[i] * (min(high, (i + 1) * cells) - max(low, i * cells))
        means[cell] /= count
    return means


@kernel
def _local_sd(values: Floats, wavelets: int, filter_length: int, level: int, j_interval: int) -> Floats:
    """ŝ of equation (2.10), over each wavelet's support, widened about its middle to at least 2^−j_I."""
    sd = np.empty(wavelets)
    for k in range(wavelets):
        low, high = max((k + 2 - filter_length) / 2.0**level, 0.0), min((k + 1) / 2.0**level, 1.0)
        width = max(high - low, 1 / 2.0**j_interval)
        low = min(max((low + high - width) / 2, 0.0), 1 - width)
        inside = values[
            int(np.ceil(low * len(values) - 0.5)) : int(np.ceil((low + width) * len(values) - 0.5))
        ]
        sd[k] = mean_and_sd(inside)[1]
    return sd
