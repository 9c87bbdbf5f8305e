"""Moves of TFR's decline curves, given the world: each column is proposed and judged on its own.

`means` and `sds` are the normal priors of the five coordinates, on (coordinate, column). `current`
holds each column's log likelihood, and is kept up to date.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..numerics import Floats, Rng, accept, copy_into, kernel, pick, routine
from .decline_density import GAMMA1, N_NORMAL, START, Likelihood, by_column

JUMP_FRACTIONS = (1.0, 1.0, 0.4)  # a whole difference crosses between modes; a part follows a ridge


@routine
def _keep_or_undo(
    row: Floats, before: Floats, current: Floats, proposed: Floats, rng: Rng
) -> NDArray[np.bool_]:
    """Decide each column's prior-reversible proposal, on its likelihood alone."""
    accepted = np.empty(row.size, np.bool_)
    for column in range(row.size):
        accepted[column] = accept(proposed[column] - current[column], rng)
        row[column] = row[column] if accepted[column] else before[column]
        current[column] = proposed[column] if accepted[column] else current[column]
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
    rng: Rng,
) -> NDArray[np.bool_]:
    """A Crank-Nicolson step, which is reversible under the prior. Size 1 is a fresh draw of it."""
    row, before = curves[index], curves[index].copy()
    for column in range(row.size):
        mean, size = means[index, column], sizes[column]
        shock = size * sds[index, column] * rng.standard_normal()
        row[column] = mean + math.sqrt(1 - size * size) * (row[column] - mean) + shock
    return _keep_or_undo(row, before, current, by_column(curves, likelihood), rng)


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
    rng: Rng,
) -> NDArray[np.bool_]:
    """Move all five coordinates by a fraction of the difference between two other curves.

    The two must not depend on the curve that moves. Each column draws its own sign: with a shared
    one, columns that accept and columns that reject could not be reversed together.
    """
    columns = curves.shape[1]
    proposal, prior_ratio = curves.copy(), np.zeros(columns)
    for column in range(columns):
        reach = fraction if rng.random() < 0.5 else -fraction
        # A common shift of the gammas would cost prior density and gain nothing: take it out.
        level = precision = 0.0
        for index in range(GAMMA1, N_NORMAL):
            level += (one[index, column] - other[index, column]) / sds[index, column] ** 2
            precision += 1 / sds[index, column] ** 2
        for index in range(N_NORMAL):
            difference = one[index, column] - other[index, column]
            difference -= level / precision if index >= GAMMA1 else 0.0
            proposal[index, column] += reach * difference
            before = (curves[index, column] - means[index, column]) / sds[index, column]
            after = (proposal[index, column] - means[index, column]) / sds[index, column]
            prior_ratio[column] += 0.5 * (before * before - after * after)
    proposed, accepted = by_column(proposal, likelihood), np.empty(columns, np.bool_)
    for column in range(columns):
        accepted[column] = accept(prior_ratio[column] + proposed[column] - current[column], rng)
        if accepted[column]:
            current[column] = proposed[column]
            for index in range(N_NORMAL):
                curves[index, column] = proposal[index, column]
    return accepted


@kernel
def follow_world(
    curves: Floats, means: Floats, sds: Floats, starts: Floats, likelihood: Likelihood, rng: Rng
) -> None:
    """Sample one outside country's curve under each of many world draws, one draw a column.

    `starts` has a row a sweep of independent draws from U's prior. Nothing adapts: steps cycle
    through sizes that suit both short and long series, and the columns lend each other their jumps.
    """
    columns = curves.shape[1]
    current, half = by_column(curves, likelihood), columns // 2
    for number in range(starts.shape[0]):
        sizes = np.full(columns, 0.4 ** (number % 4))
        for index in range(N_NORMAL):
            move_coordinate(curves, index, means, sds, sizes, current, likelihood, rng)
        before = curves[START].copy()
        copy_into(curves[START], starts[number])
        _keep_or_undo(curves[START], before, current, by_column(curves, likelihood), rng)
        for turn in range(2 if half else 0):
            # One half of the columns jumps by differences within the other half, which stays put.
            pair = np.zeros((2, N_NORMAL, columns))
            for column in range(turn, columns, 2):
                for side in range(2):
                    lender = 2 * pick(half, rng) + 1 - turn
                    for index in range(N_NORMAL):
                        pair[side, index, column] = curves[index, lender]
            fraction = JUMP_FRACTIONS[number % len(JUMP_FRACTIONS)]
            jump(curves, pair[0], pair[1], fraction, means, sds, current, likelihood, rng)
