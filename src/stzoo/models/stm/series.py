"""A panel of counts as `kernels.stm.counts` takes it, and that kernel's state as a point's."""

from collections.abc import Collection

import numpy as np
from scipy import special

from stzoo.models.stm.car import CAR
from stzoo.models.stm.gaussian import Centres, Regression
from stzoo.models.stm.layout import Layout
from stzoo.samplers.declared import Point
from stzoo.samplers.kernels.stm import field
from stzoo.samplers.kernels.stm.counts import pseudo_observations, sparse
from stzoo.samplers.kernels.stm.counts.fields import Fields
from stzoo.samplers.kernels.stm.counts.pseudo_observations import Counts, PseudoObservations
from stzoo.samplers.kernels.stm.counts.stand_in import ALPHA, DELTA, Design
from stzoo.samplers.kernels.stm.counts.whitening import Latent

_PRIOR_EVENTS = 2.0  # by which a first guess draws each cell towards its stratum's rate


def _by_series(cells: np.ndarray) -> np.ndarray:
    """From (..., stratum, time, region) to (..., series, time)."""
    *others, strata, times, regions = cells.shape
    return np.array(cells.swapaxes(-1, -2), float, order="C").reshape(
        *others, strata * regions, times
    )


class Series:
    """Unless `is_on`, every cell is a gap. The fields and paths that are `held` are an offset."""

    def __init__(
        self, layout: Layout, regression: Regression, is_on: bool, held: Collection[str]
    ) -> None:
        self.layout, self.regression, self._held = layout, regression, held
        self.fields = _fields_of(layout, held)
        is_binomial, seen = layout.family == "binomial", layout.observed & is_on
        at_risk = np.where(seen, layout.at_risk, 1.0)
        self._exposures = np.log(at_risk) * (not is_binomial)
        events, sizes = np.where(seen, layout.events, 0), seen * (at_risk if is_binomial else 1)
        self.counts = Counts(_by_series(events).ravel(), _by_series(sizes).ravel(), is_binomial)
        self._covariates = _by_series(regression.centred_covariates)

        # The kernel's coefficients are the effects, each stratum's own, and then v.
        (strata, times, _), own, vs = layout.shape, regression.own_columns, regression.vs
        of_strata = np.einsum("gh,ct->gcht", np.eye(strata), own).reshape(-1, strata, times)
        of_v = np.eye(times)[:vs, None].repeat(strata, axis=1)
        self._paths = np.concatenate([of_strata, of_v])
        has_level = layout.form.has_level and "level" not in held
        ends = len(self._covariates) + len(own) * np.arange(1, strata + 1)
        self._levels, self._v = ends[: strata * has_level] - times, ends[-1:][:vs]

    def first_guess(self) -> PseudoObservations:
        layout = self.layout
        events, at_risk = (np.where(layout.observed, x, 0) for x in (layout.events, layout.at_risk))
        totals = events.sum(axis=(1, 2), keepdims=True), at_risk.sum(axis=(1, 2), keepdims=True)
        usual = (totals[0] + 0.5) / (totals[1] + (self.counts.is_binomial | (totals[1] == 0)))
        rates = (events + _PRIOR_EVENTS) / (at_risk + _PRIOR_EVENTS / usual)
        link = special.logit if self.counts.is_binomial else np.log
        guess = _by_series(link(rates) + self._exposures).ravel()
        return pseudo_observations.tangent(self.counts, guess, guess, self._no_fields())

    def _no_fields(self) -> np.ndarray:
        return np.zeros((len(self.fields.pattern.starts) - 1, self.layout.shape[1]))

    def design(self, point: Point, centres: Centres) -> Design:
        held = self.regression.latent_mean({x: point[x] for x in self._held if x in point})
        offset = _by_series(self.regression.mean(centres.means) + held + self._exposures)
        own, common, _ = self.regression.constant_precisions(centres)
        precisions = self._flat(own.diagonal(0, 1, 2), common.diagonal())
        return Design(offset, self._covariates, self._paths, precisions, self._levels, self._v)

    def _flat(self, own: np.ndarray, common: np.ndarray) -> np.ndarray:
        count = len(self._covariates)
        return np.concatenate([common[:count], own.ravel(), common[count:]])

    def read(self, point: Point, centres: Centres) -> Latent:
        layout, nodes = self.layout, self._no_fields()
        for name, own in self._named_nodes(point):
            nodes[own] = np.atleast_2d(point[name]).swapaxes(-1, -2)
        predictors = _by_series(point.get(layout.predictor, 0) + self._exposures).ravel()
        coefficients = self._flat(*self.regression.read(centres, point))
        return Latent(nodes, coefficients, np.empty(len(predictors)), predictors)

    def write(self, latent: Latent, centres: Centres, point: Point) -> None:
        (strata, times, regions), regression = self.layout.shape, self.regression
        for name, own in self._named_nodes(point):
            values = latent.fields[own].swapaxes(-1, -2)
            point[name] = np.ascontiguousarray(values[0] if name == "u" else values)
        if self.layout.predictor in point:
            predictors = latent.predictors.reshape(strata, regions, times).swapaxes(1, 2)
            point[self.layout.predictor] = np.subtract(predictors, self._exposures, order="C")
        first = len(self._covariates)
        last = first + strata * regression.count
        common = np.concatenate([latent.coefficients[:first], latent.coefficients[last:]])
        regression.write(
            latent.coefficients[first:last].reshape(strata, -1), common, centres, point
        )

    def _named_nodes(self, point: Point) -> list[tuple[str, np.ndarray]]:
        nodes = self.fields.nodes.reshape(-1, *self.layout.shape[::2])
        moved = [x for x in ("alpha", "u", "delta") if x in point and x not in self._held]
        return [(name, nodes[-1] if name == "delta" else nodes[0, 0]) for name in moved]


def _fields_of(layout: Layout, held: Collection[str]) -> Fields:
    strata, _, regions = layout.shape
    present: list[tuple[int, CAR, int]] = []  # where its scalars begin, its graph and its copies
    if layout.kind != field.NONE and "alpha" not in held:
        present.append((ALPHA, layout.car, 1))
    if layout.form.by_stratum and "delta" not in held:
        present.append((DELTA, layout.graph, strata))
    copies = [(at, car) for at, (_, car, count) in enumerate(present) for _ in range(count)]
    series = np.arange(strata * regions)
    nodes = np.array(
        [regions * at + series % (count * regions) for at, (*_, count) in enumerate(present)], int
    ).reshape(len(present), len(series))
    crossings = nodes.T if len(present) == 2 else np.zeros((0, 2), int)
    edges = [car.ends + regions * at for at, (_, car) in enumerate(copies)]
    pattern, rank, places = sparse.analyse(regions * len(copies), np.vstack([crossings, *edges]))
    owners, (degrees, links) = np.zeros(len(pattern.rows), int), np.zeros((2, len(pattern.rows)))
    taken = np.cumsum([len(crossings), *map(len, edges)])
    for at, (owner, car) in enumerate(copies):
        diagonal = pattern.starts[rank[at * regions : (at + 1) * regions]]
        linked = places[taken[at] : taken[at + 1]]
        owners[diagonal] = owners[linked] = owner
        degrees[diagonal], links[diagonal], links[linked] = car.degrees, car.loops, car.weights
    return Fields(
        np.array(
            [layout.kind if first == ALPHA else field.SEPARABLE for first, *_ in present], int
        ),
        np.array([first for first, *_ in present], int),
        np.array([count for *_, count in present], int),
        rank[nodes],
        np.array([car.eigenvalues for _, car, _ in present]).reshape(len(present), regions),
        places[: len(crossings)],
        pattern,
        owners,
        degrees,
        links,
    )
