"""The forms beyond the paper's on the panel of `reference.py`, by dense matrices alone."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

import stzoo
from tests.models.stm import reference
from tests.models.stm.reference import AHEAD, GRAPH, OBSERVED, USED, G, T

TIMES = T + AHEAD
CELLS = reference.CELLS.assign(se=np.random.default_rng(1).uniform(0.2, 0.7, len(OBSERVED)))
_SMALL = ("InverseGamma(alpha=4, beta=0.3)", stats.invgamma(4, scale=0.3))
PRIORS = reference.PRIORS | {
    **dict.fromkeys(("omega2_level", "omega2_slope", "tau2_stratum"), _SMALL),
    "damping": ("Beta(alpha=3, beta=2)", stats.beta(3, 2)),
    "rho_stratum": ("Uniform(lower=-0.3, upper=0.9)", stats.uniform(-0.3, 1.2)),
    "phi_stratum": ("Uniform(lower=0, upper=0.9)", stats.uniform(0, 0.9)),
}
_OF_TREND = {"random_walk": ["omega2_level"], "damped": ["omega2_level", "omega2_slope", "damping"]}


class Form(NamedTuple):
    trend: str = "linear"
    by_stratum: bool = False
    sampling_error: bool = False
    structure: str = "full"
    swap: str | None = None

    def __str__(self):
        changed = {name: x for name, x in self._asdict().items() if x != self._field_defaults[name]}
        return ", ".join(name if x is True else x for name, x in changed.items())

    @property
    def scalars(self):
        of_delta = ["tau2_stratum", "rho_stratum", "phi_stratum"] * self.by_stratum
        return ["sigma2", *USED[self.structure], *_OF_TREND.get(self.trend, []), *of_delta]

    @property
    def coefficients(self):
        """How many there are of each."""
        return {"mu": G} | ({"beta": G} if self.trend == "linear" else {}) | {"effect": 1}

    @property
    def paths(self):
        used = {"level": self.trend in _OF_TREND, "alpha": self.structure != "none"}
        return [name for name, is_used in (used | {"delta": self.by_stratum}).items() if is_used]

    @property
    def priors(self):
        priors = PRIORS | reference.SWAPS.get(self.swap, {})
        return {name: priors[name] for name in [*self.coefficients, *self.scalars]}

    def model(self, cells=CELLS, observed=OBSERVED):
        return stzoo.STM(
            cells.assign(value=cells["value"].where(observed)).query(f"year <= {2000 + T}"),
            GRAPH,
            value="value",
            structure=self.structure,
            covariates=["x"],
            trend=self.trend,
            by_stratum=self.by_stratum,
            sampling_error="se" if self.sampling_error else False,
            priors={name: text for name, (text, _) in self.priors.items()},
        )

    def draw_scalars(self, rng, count=None):
        """From their priors."""
        size = () if count is None else (count,)
        return {
            name: self.priors[name][1].rvs(
                size + (5,) * (name == "phi" and self.structure == "regional"), random_state=rng
            )
            for name in self.scalars
        }

    @cache  # noqa: B019
    def loadings(self):
        """The cells' means, from the coefficients and then the paths at all times."""
        columns = {"mu": reference.DESIGN[:, :2], "beta": reference.DESIGN[:, 2:4]}
        columns |= {"effect": reference.DESIGN[:, 4:], "alpha": reference.LOADINGS[:, 5:]}
        columns |= {"level": np.repeat(np.eye(G * TIMES), 5, axis=0), "delta": np.eye(len(CELLS))}
        return np.hstack([columns[name] for name in [*self.coefficients, *self.paths]])

    def is_in_a_fit(self):
        """Which of those a posterior holds: the paths' later times are not."""
        past = np.arange(TIMES) < T
        parts = {"level": np.tile(past, G), "alpha": np.repeat(past, 5)}
        parts["delta"] = np.tile(parts["alpha"], G)
        first = np.ones(sum(self.coefficients.values()), bool)
        return np.concatenate([first, *(parts[name] for name in self.paths)])

    def prior(self, p):
        """Their mean and covariance. A coefficient that `p` has is taken as known."""
        means, blocks = [], []
        for name, count in self.coefficients.items():
            normal = self.priors[name][1]
            means.append(p[name] if name in p else np.full(count, normal.args[0]))
            blocks.append(np.eye(count) * (0 if name in p else normal.args[1] ** 2))
        blocks += [path_covariance(name, self.structure, p, TIMES) for name in self.paths]
        covariance = linalg.block_diag(*blocks)
        mean = np.concatenate(means)
        return np.pad(mean, (0, len(covariance) - len(mean))), covariance

    def noise(self, p, cells=CELLS):
        return p["sigma2"] + self.sampling_error * cells["se"].to_numpy() ** 2

    def given_scalars(self, p, cells=CELLS, observed=OBSERVED):
        """The log marginal likelihood, and the posterior's mean and covariance."""
        (mean, prior), seen = self.prior(p), self.loadings()[observed]
        covariance = seen @ prior @ seen.T + np.diag(self.noise(p, cells)[observed])
        residual, cross = cells["value"].to_numpy()[observed] - seen @ mean, seen @ prior
        solved = np.linalg.solve(covariance, np.column_stack([residual, cross]))
        twice = -np.linalg.slogdet(2 * np.pi * covariance)[1] - residual @ solved[:, 0]
        return twice / 2, mean + cross.T @ solved[:, 0], prior - cross.T @ solved[:, 1:]


def path_covariance(name, structure, p, times):
    if name == "alpha":
        return reference.field_covariance(structure, p, times)
    if name == "delta":
        own = {key: p[f"{key}_stratum"] for key in ("tau2", "rho", "phi")}
        own |= {"leroux": True} if "leroux" in p else {}
        return np.kron(np.eye(G), reference.field_covariance("full", own, times))
    # The level, by running its recursion on the weights of independent shocks.
    damping, shocks = p.get("damping", 0), np.eye(2 * times + 1)
    sd = np.sqrt(p.get("omega2_slope", 0))
    slope, level, rows = sd / np.sqrt(1 - damping**2) * shocks[-1], 0, []
    for time in range(times):
        slope = damping * slope + sd * shocks[time]
        level = level + slope + np.sqrt(p["omega2_level"]) * shocks[times + time]
        rows.append(level)
    return np.kron(np.eye(G), np.inner(rows, rows))


@cache
def moments(form):
    """Of the scalars, the posterior's other variables and all cells, by importance sampling.

    These are the means and the mean squares, and then their standard errors.
    """
    rng, count = np.random.default_rng(1), 12_000
    drawn = form.draw_scalars(rng, count)
    if form.swap == "not conjugate":
        drawn["mu"] = form.priors["mu"][1].rvs((count, G), random_state=rng)
    loadings, log_weights, values = form.loadings(), np.empty(count), []
    read = np.vstack([np.eye(loadings.shape[1])[form.is_in_a_fit()], loadings])
    for index in range(count):
        p = {name: x[index] for name, x in drawn.items()}
        log_weights[index], mean, covariance = form.given_scalars(p)
        spread = ((read @ covariance) * read).sum(axis=1)
        spread[-len(CELLS) :] += form.noise(p)
        scalars = np.concatenate([np.ravel(p[name]) for name in form.scalars])
        first = np.append(scalars, read @ mean)
        values.append([first, first**2 + np.pad(spread, (len(scalars), 0))])
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    assert 1 / (weights**2).sum() > 1000, "too few effective draws for a reference"
    means = np.tensordot(weights, values, 1)
    return means, np.sqrt(np.tensordot(weights**2, (values - means) ** 2, 1))
