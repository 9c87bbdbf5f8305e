"""A cluster's marginal likelihood, with its own parameters integrated out.

Symbols are those of `stzoo.SPPM`. Each column of values gives a node three sums, which add over a
cluster. Terms that are the same for every partition are left out.

    normal    1, y - location, its square
    poisson   unused, y, expected
    binomial  unused, y, trials - y
"""

import math
from typing import NamedTuple

from ..numerics import Floats, hot

NORMAL, KNOWN_PRECISION, POISSON, BINOMIAL = range(4)


class Likelihood(NamedTuple):
    family: int
    sums: Floats  # (node, 3 columns)
    prior: Floats  # (column, 3): the gamma's or beta's two constants (or the precision), and weight
    constant: Floats  # (column, count of values): the terms that depend on nothing else


@hot
def _of_column(
    likelihood: Likelihood, column: int, count: float, first: float, second: float
) -> float:
    a, b = likelihood.prior[column, 0], likelihood.prior[column, 1]
    if likelihood.family <= KNOWN_PRECISION:
        constant = likelihood.constant[column, int(count)]
        squares = max(0.0, second - first * first / (count + likelihood.prior[column, 2]))
        if likelihood.family == KNOWN_PRECISION:
            return constant - a * squares / 2
        return constant - (a + count / 2) * math.log(b + squares / 2)
    constant = likelihood.constant[column, 0] + math.lgamma(a + first)
    if likelihood.family == POISSON:
        return constant - (a + first) * math.log(b + max(second, 0.0))
    return constant + math.lgamma(b + second) - math.lgamma(a + b + first + second)


@hot
def log_marginal(likelihood: Likelihood, sums: Floats, row: int) -> float:
    total = 0.0
    for column in range(likelihood.prior.shape[0]):
        at = 3 * column
        total += _of_column(likelihood, column, sums[row, at], sums[row, at + 1], sums[row, at + 2])
    return total


@hot
def log_marginal_with(
    likelihood: Likelihood, sums: Floats, row: int, sign: float, parts: Floats, part: int
) -> float:
    """Of the cluster in `row` with a part added or, if `sign` is -1, taken away."""
    total = 0.0
    for column in range(likelihood.prior.shape[0]):
        at = 3 * column
        total += _of_column(
            likelihood,
            column,
            sums[row, at] + sign * parts[part, at],
            sums[row, at + 1] + sign * parts[part, at + 1],
            sums[row, at + 2] + sign * parts[part, at + 2],
        )
    return total


@hot
def add(sums: Floats, row: int, sign: float, parts: Floats, part: int) -> None:
    for entry in range(sums.shape[1]):
        sums[row, entry] += sign * parts[part, entry]


@hot
def put(sums: Floats, row: int, parts: Floats, part: int) -> None:
    for entry in range(sums.shape[1]):
        sums[row, entry] = parts[part, entry]
