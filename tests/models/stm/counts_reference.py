"""Counts on the panel of `reference.py`, by importance sampling from the dense prior."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats

import stzoo
from tests.models.stm.forms_reference import CELLS, Form
from tests.models.stm.reference import GRAPH, OBSERVED, T

FEW = OBSERVED & (np.arange(len(CELLS)) % 3 == 0)  # few enough counts to weight the prior by
IS_PAST = (CELLS["year"] <= 2000 + T).to_numpy()
SIZES = {
    "poisson": np.resize([0.6, 1.0, 2.0, 1.5], len(CELLS)),
    "binomial": np.resize([2, 5, 3, 4], len(CELLS)),
}
_SHARE = ("Uniform(lower=0.05, upper=0.95)", stats.uniform(0.05, 0.9))


class Counts(NamedTuple):
    family: str = "poisson"
    spatial: str = "car"
    form: Form = Form()
    has_noise: bool = True

    def __str__(self):
        parts = self.family, self.spatial, str(self.form), "no noise" * (not self.has_noise)
        return ", ".join(filter(None, parts))

    @property
    def predictor(self):
        return "log_rate" if self.family == "poisson" else "log_odds"

    @property
    def scalars(self):
        return self.form.scalars[not self.has_noise :]

    @property
    def priors(self):
        is_leroux = self.spatial == "leroux"
        return {
            name: _SHARE if is_leroux and name.startswith("rho") else self.form.priors[name]
            for name in [*self.form.coefficients, *self.scalars]
        }

    def model(self):
        table = CELLS.assign(y=CELLS["births"].where(FEW), size=SIZES[self.family])
        return stzoo.STM(
            table[IS_PAST],
            GRAPH,
            value="y",
            structure=self.form.structure,
            family=self.family,
            covariates=["x"],
            spatial=self.spatial,
            trend=self.form.trend,
            by_stratum=self.form.by_stratum,
            priors={"sigma2": 0} | {name: text for name, (text, _) in self.priors.items()},
            **{"exposure" if self.family == "poisson" else "trials": "size"},
        )

    def log_likelihood(self, predictors):
        """Of draws on (draw, cell), up to a constant."""
        x, y, size = predictors[:, FEW], CELLS["births"].to_numpy()[FEW], SIZES[self.family][FEW]
        return x @ y - (np.exp(x) if self.family == "poisson" else np.logaddexp(0, x)) @ size


@cache
def moments(case, outer=5000, inner=200):
    """Of the scalars, the coefficients, the paths and the cells' predictors.

    These are the means of the first four powers, and then their standard errors.
    """
    rng, form = np.random.default_rng(1), case.form
    shapes = {"phi": (5,)} if form.structure == "regional" else {}
    shapes |= {"mu": (2,)} if form.swap == "not conjugate" else {}
    drawn = {
        name: case.priors[name][1].rvs((outer, *shapes.get(name, ())), random_state=rng)
        for name in dict.fromkeys([*case.scalars, *shapes])
    }
    kept, log_weights, values = form.is_in_a_fit(), np.empty(outer), []
    loadings = form.loadings()[:, kept]
    for index in range(outer):
        p = {name: x[index] for name, x in drawn.items()} | {case.spatial: True}
        mean, covariance = form.prior(p)
        ridge = 1e-12 * np.eye(kept.sum())  # an additive field is singular
        root = np.linalg.cholesky(covariance[kept][:, kept] + ridge)
        state = mean[kept] + rng.standard_normal((inner, len(root))) @ root.T
        cells = rng.normal(state @ loadings.T, np.sqrt(p.get("sigma2", 0)))
        log_likelihood = case.log_likelihood(cells)
        shares = np.exp(log_likelihood - log_likelihood.max())
        log_weights[index] = log_likelihood.max() + np.log(shares.sum())
        scalars = np.concatenate([[], *(np.ravel(p[name]) for name in case.scalars)])
        whole = np.hstack([np.tile(scalars, (inner, 1)), state, cells[:, IS_PAST]])
        squares = whole**2
        values.append(
            shares @ np.array([whole, squares, squares * whole, squares**2]) / shares.sum()
        )
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    assert 1 / (weights**2).sum() > 1000, "too few effective draws for a reference"
    means = np.tensordot(weights, values, 1)
    return means, np.sqrt(np.tensordot(weights**2, (values - means) ** 2, 1))
