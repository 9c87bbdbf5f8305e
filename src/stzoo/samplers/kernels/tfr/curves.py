"""Moves of TFR's decline curves, given the world: each lane is proposed and judged on its own.

`means` and `sds` are the normal priors of the five coordinates, on (coordinate, lane). `current`
holds each lane's log likelihood, and is kept up to date.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stzoo.samplers.kernels.numerics import Floats, accept, copy_into, kernel, pick, routine
from stzoo.samplers.kernels.tfr.decline_density import GAMMA1, N_NORMAL, START, Likelihood, by_lane

JUMP_FRACTIONS = (1.0, 1.0, 0.4)  # a whole difference crosses between modes; a part follows a ridge


@routine
def _keep_or_undo(
    row: Floats, before: Floats, current: Floats, proposed: Floats, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Decide each lane's prior-reversible proposal, on its likelihood alone."""
    accepted = np.empty(row.size, np.bool_)
    for lane in range(row.size):
        accepted[lane] = accept(proposed[lane] - current[lane], rng)
        row[lane] = row[lane] if accepted[lane] else before[lane]
        current[lane] = proposed[lane] if accepted[lane] else current[lane]
    return accepted


@routine
def move_coordinate(
    curves: Floats,
    index: int,
    means: Floats,
    sds: Floats,
    sizes: Floats,
    current: Floats,
    likelihood: Likelihood,
    rng: np.random.Generator,
) -> NDArray[np.bool_]:
    """A Crank-Nicolson step, which is reversible under the prior. Size 1 is a fresh draw of it."""
    row, before = curves[index], curves[index].copy()
    for lane in range(row.size):
        mean, size = means[index, lane], sizes[lane]
        shock = size * sds[index, lane] * rng.standard_normal()
        row[lane] = mean + math.sqrt(1 - size * size) * (row[lane] - mean) + shock
    return _keep_or_undo(row, before, current, by_lane(curves, likelihood), rng)


@routine
def jump(
    curves: Floats,
    one: Floats,
    other: Floats,
    fraction: float,
    means: Floats,
    sds: Floats,
    current: Floats,
    likelihood: Likelihood,
    rng: np.random.Generator,
) -> NDArray[np.bool_]:
    """Move all five coordinates by a fraction of the difference between two other curves.

    The two must not depend on the curve that moves. Each lane draws its own sign: with a shared
    one, lanes that accept and lanes that reject could not be reversed together.
    """
    lanes = curves.shape[1]
    proposal, prior_ratio = curves.copy(), np.zeros(lanes)
    for lane in range(lanes):
        reach = fraction if rng.random() < 0.5 else -fraction
        # A common shift of the gammas would cost prior density and gain nothing: take it out.
        level = precision = 0.0
        for index in range(GAMMA1, N_NORMAL):
            level += (one[index, lane] - other[index, lane]) / sds[index, lane] ** 2
            precision += 1 / sds[index, lane] ** 2
        for index in range(N_NORMAL):
            difference = one[index, lane] - other[index, lane]
            difference -= level / precision if index >= GAMMA1 else 0.0
            proposal[index, lane] += reach * difference
            before = (curves[index, lane] - means[index, lane]) / sds[index, lane]
            after = (proposal[index, lane] - means[index, lane]) / sds[index, lane]
            prior_ratio[lane] += 0.5 * (before * before - after * after)
    proposed, accepted = by_lane(proposal, likelihood), np.empty(lanes, np.bool_)
    for lane in range(lanes):
        accepted[lane] = accept(prior_ratio[lane] + proposed[lane] - current[lane], rng)
        if accepted[lane]:
            current[lane] = proposed[lane]
            for index in range(N_NORMAL):
                curves[index, lane] = proposal[index, lane]
    return accepted


@kernel
def follow_world(
    curves: Floats,
    means: Floats,
    sds: Floats,
    starts: Floats,
    likelihood: Likelihood,
    rng: np.random.Generator,
) -> None:
    """Sample one outside country's curve under each of many world draws, one draw a lane.

    `starts` has a row a sweep of independent draws from U's prior. Nothing adapts: steps cycle
    through sizes that suit both short and long series, and the lanes lend each other their jumps.
    """
    lanes = curves.shape[1]
    current, half = by_lane(curves, likelihood), lanes // 2
    for number in range(starts.shape[0]):
        sizes = np.full(lanes, 0.4 ** (number % 4))
        for index in range(N_NORMAL):
            move_coordinate(curves, index, means, sds, sizes, current, likelihood, rng)
        before = curves[START].copy()
        copy_into(curves[START], starts[number])
        _keep_or_undo(curves[START], before, current, by_lane(curves, likelihood), rng)
        for turn in range(2 if half else 0):
            # One half of the lanes jumps by differences within the other half, which stays put.
            pair = np.zeros((2, N_NORMAL, lanes))
            for lane in range(turn, lanes, 2):
                for side in range(2):
                    lender = 2 * pick(half, rng) + 1 - turn
                    for index in range(N_NORMAL):
                        pair[side, index, lane] = curves[index, lender]
            fraction = JUMP_FRACTIONS[number % len(JUMP_FRACTIONS)]
            jump(curves, pair[0], pair[1], fraction, means, sds, current, likelihood, rng)
