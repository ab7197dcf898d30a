"""The loss by which variance forecasts are scored, and the mix of forecasts that has the least of it."""

import math

import numpy as np

from streamvol.core.compiling import kernel, step
from streamvol.core.inputs import Floats

# Bounds, so that no period rules.
_LEAST_RATIO, _WORST_LOSS = 0.01, 10.0
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-6, 2.0
_MOST_STEPS, _LEAST_GAIN = 200, 1e-8


def qlike(realised: Floats, forecast: Floats) -> Floats:
    """x − log x − 1 of their ratio, within bounds. A missing forecast costs most."""
    ratios = realised / forecast
    return _losses(ratios.ravel()).reshape(ratios.shape)


@kernel
def _losses(ratios: Floats) -> Floats:
    losses = np.empty(len(ratios))
    for i in range(len(ratios)):
        losses[i] = _loss(ratios[i])
    return losses


@step
def _loss(ratio: float) -> float:
    ratio = _LEAST_RATIO if ratio < _LEAST_RATIO else ratio
    loss = ratio - math.log(ratio) - 1
    return loss if loss < _WORST_LOSS else _WORST_LOSS


@kernel
def best_weights(sds: Floats, realised: Floats) -> Floats:
    """The positive weights for which `(sds @ weights) ** 2` has the least loss against `realised`.

    It is Fisher scoring from equal weights. scipy's minimisers find the same, in a hundred times as long.
    """
    count = sds.shape[1]
    weights, trial, move = np.full(count, 1 / count), np.empty(count), np.empty(count)
    system, work, is_free = np.empty((count, count + 1)), np.empty((count, count + 1)), np.empty(count)
    loss = _total_loss(sds, realised, weights)
    for _ in range(_MOST_STEPS):
        _write_normal_equations(sds, realised, weights, system)
        reach = _write_move(system, weights, work, is_free, move)
        length, before = min(reach, 1.0), loss
        for _ in range(20):
            for k in range(count):
                trial[k] = min(max(weights[k] + length * move[k], _LEAST_WEIGHT), _MOST_WEIGHT)
            new = _total_loss(sds, realised, trial)
            if new <= loss:
                weights, trial, loss = trial, weights, new
                break
            length /= 2
        if length != reach and before - loss <= _LEAST_GAIN * loss:
            break
    return weights


@step
def _mixed(sds: Floats, row: int, weights: Floats) -> float:
    sd = 0.0
    for k in range(len(weights)):
        sd += weights[k] * sds[row, k]
    return sd


@step
def _total_loss(sds: Floats, realised: Floats, weights: Floats) -> float:
    total = 0.0
    for i in range(len(realised)):
        total += _loss(realised[i] / _mixed(sds, i, weights) ** 2)
    return total


@step
def _write_normal_equations(sds: Floats, realised: Floats, weights: Floats, system: Floats) -> None:
    """The expected curvature of the loss, with its downward slope as the last column."""
    count = len(weights)
    for k in range(count):
        for j in range(count + 1):
            system[k, j] = 0.0
    for i in range(len(realised)):
        per_sd = 1 / _mixed(sds, i, weights)
        ratio = realised[i] * per_sd**2
        if ratio > _LEAST_RATIO and (ratio < _WORST_LOSS or _loss(ratio) < _WORST_LOSS):
            for k in range(count):
                share = sds[i, k] * per_sd
                system[k, count] += share * (ratio - 1)
                for j in range(count):
                    system[k, j] += 2 * share * sds[i, j] * per_sd


@step
def _write_move(system: Floats, weights: Floats, work: Floats, is_free: Floats, move: Floats) -> float:
    """Solve for the weights that no bound holds. Returns how many such moves reach the next bound."""
    count = len(weights)
    for k in range(count):
        is_free[k] = _room(weights[k], system[k, count]) > 0
    while True:
        _solve(system, is_free, work, move)
        reach, nearest = np.inf, 0
        for k in range(count):
            moves = _room(weights[k], move[k]) / abs(move[k]) if move[k] else np.inf
            if moves < reach:
                reach, nearest = moves, k
        if reach > 0:
            return reach
        is_free[nearest] = False


@step
def _room(weight: float, direction: float) -> float:
    room = _MOST_WEIGHT - weight if direction > 0 else weight - _LEAST_WEIGHT
    return room if room > 1e-12 else 0.0


@step
def _solve(system: Floats, is_free: Floats, work: Floats, move: Floats) -> None:
    """Gauss-Jordan on the free rows. A small ridge keeps forecasts that are alike from spoiling it."""
    count = len(move)
    for k in range(count):
        for j in range(count + 1):
            work[k, j] = system[k, j] * is_free[k]
        work[k, k] += 1e-10 * system[k, k] + 1e-100 if is_free[k] else 1.0
    for pivot in range(count):
        for k in range(count):
            factor = work[k, pivot] / work[pivot, pivot] * (k != pivot)
            for j in range(count + 1):
                work[k, j] -= factor * work[pivot, j]
    for k in range(count):
        move[k] = work[k, count] / work[k, k]
