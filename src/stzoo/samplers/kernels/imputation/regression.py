"""A series' regression, over the errors of `state_space`. Its coefficients have normal priors."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Floats, Rng, routine, tight
from . import state_space
from .state_space import INVERSE_F, ROWS, SPARE, Dynamics, V


class Panel(NamedTuple):
    y: Floats  # (series, time), NaN where unknown
    design: Floats  # (series, term, time)
    mean: Floats  # of each term's prior
    sd: Floats  # 0 fixes it
    coefficients: Floats  # (series, term)
    completed: Floats  # (series, time)


class Work(NamedTuple):
    filtered: Floats
    whitened: Floats  # the terms, then the response; each over its times and the prior's rows
    triangle: Floats  # R of their QR decomposition
    errors: Floats


@routine
def work_for(panel: Panel) -> Work:
    _, terms, times = panel.design.shape
    return Work(
        np.empty((ROWS, times)),
        np.empty((terms + 1, times + terms)),
        np.empty((terms + 1, terms + 1)),
        np.empty(times),
    )


@tight
def errors_of(panel: Panel, series: int, coefficients: Floats, out: Floats) -> None:
    for t in range(out.size):
        out[t] = panel.y[series, t]
        for term in range(coefficients.size):
            out[t] -= coefficients[term] * panel.design[series, term, t]


@tight
def log_marginal(panel: Panel, series: int, dynamics: Dynamics, shock: Floats, work: Work) -> float:
    """Of the known values, with the coefficients integrated out, up to a constant."""
    filtered, whitened, triangle = work.filtered, work.whitened, work.triangle
    terms, times = panel.mean.size, work.errors.size
    total = state_space.filter_variances(panel.y[series], dynamics, shock, filtered)
    errors_of(panel, series, panel.mean, filtered[SPARE])
    if not terms:
        state_space.filter_means(filtered[SPARE], dynamics, filtered)
        for t in range(times):
            total += filtered[V, t] ** 2 * filtered[INVERSE_F, t]
        return -total / 2
    for term in range(terms + 1):
        state_space.filter_means(
            panel.design[series, term] if term < terms else filtered[SPARE], dynamics, filtered
        )
        scale = panel.sd[term] if term < terms else 1.0
        for t in range(times):
            whitened[term, t] = scale * filtered[V, t] * math.sqrt(filtered[INVERSE_F, t])
        for other in range(terms):
            whitened[term, times + other] = other == term
    # Gram-Schmidt, since the normal equations would lose a close fit's residual to rounding.
    for term in range(terms + 1):
        for other in range(term, terms + 1):
            product = 0.0
            for t in range(times + terms):
                product += whitened[term, t] * whitened[other, t]
            triangle[term, other] = product
            if other > term:
                for t in range(times + terms):
                    whitened[other, t] -= product / triangle[term, term] * whitened[term, t]
        total += math.log(triangle[term, term]) if term < terms else triangle[term, term]
    return -total / 2


@routine
def draw_coefficients(
    panel: Panel, series: int, dynamics: Dynamics, shock: Floats, work: Work, rng: Rng
) -> None:
    terms, triangle, drawn = panel.mean.size, work.triangle, panel.coefficients[series]
    if terms:
        log_marginal(panel, series, dynamics, shock, work)
    for term in range(terms - 1, -1, -1):
        rest = triangle[term, terms] + math.sqrt(triangle[term, term]) * rng.standard_normal()
        for other in range(term + 1, terms):
            rest -= triangle[term, other] * drawn[other]
        drawn[term] = rest / triangle[term, term]
    for term in range(terms):
        drawn[term] = panel.mean[term] + panel.sd[term] * drawn[term]


@routine
def draw_series(
    panel: Panel, series: int, dynamics: Dynamics, shock: Floats, work: Work, rng: Rng
) -> None:
    """The coefficients, then the gaps."""
    draw_coefficients(panel, series, dynamics, shock, work, rng)
    drawn, out = panel.coefficients[series], panel.completed[series]
    errors_of(panel, series, drawn, work.errors)
    state_space.fill_gaps(work.errors, dynamics, shock, work.filtered, out, rng)
    for t in range(out.size):
        for term in range(drawn.size):
            out[t] += drawn[term] * panel.design[series, term, t]
