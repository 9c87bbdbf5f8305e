"""STM on a small panel by dense matrices and importance sampling, written apart from the package.

The panel has a weighted graph, an island, a region with no data, gaps and a covariate.
"""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats

import stzoo

G, T, AHEAD, REGIONS = 2, 4, 2, ["a", "b", "c", "d", "island"]
W = np.zeros((5, 5))
for i, j, weight in [(0, 2, 2.0), (2, 1, 0.5), (0, 1, 0.25), (1, 3, 0.2)]:
    W[i, j] = W[j, i] = weight
GRAPH = nx.relabel_nodes(nx.from_numpy_array(W), dict(enumerate(REGIONS)))

_rng = np.random.default_rng(0)
CELLS = pd.MultiIndex.from_product(
    [["old", "young"], range(2001, 2001 + T + AHEAD), REGIONS],
    names=["age_group", "year", "region"],
).to_frame(index=False)
CELLS["x"] = _rng.normal(size=len(CELLS))
CELLS["value"] = (
    1 + np.tile([0.8, -0.5, 0.6, 0, -1], G * (T + AHEAD)) + _rng.normal(0, 0.7, len(CELLS))
)
CELLS["women"], CELLS["births"] = 2.0, np.minimum(_rng.poisson(1.5, len(CELLS)), 2)
OBSERVED = ((CELLS["year"] <= 2000 + T) & (CELLS["region"] != "d")).to_numpy().copy()
OBSERVED[[1, 7, 34, 45]] = False

_SCALE = ("InverseGamma(alpha=4, beta=1.5)", stats.invgamma(4, scale=1.5))
PRIORS = {
    **dict.fromkeys(("sigma2", "tau2", "tau2_time", "omega2"), _SCALE),
    "rho": ("Uniform(lower=-0.9, upper=0.99)", stats.uniform(-0.9, 1.89)),
    "phi": ("Uniform(lower=-0.5, upper=0.95)", stats.uniform(-0.5, 1.45)),
    "mu": ("Normal(mu=0.3, sigma=0.7)", stats.norm(0.3, 0.7)),
    "beta": ("Normal(mu=0, sigma=0.2)", stats.norm(0, 0.2)),
    "effect": ("Normal(mu=0.1, sigma=0.4)", stats.norm(0.1, 0.4)),
}
SWAPS = {
    "flat": {"mu": ("Flat()", stats.norm(0, 300)), "beta": ("Flat()", stats.norm(0, 300))},
    "not conjugate": {
        "tau2": ("HalfNormal(sigma=1)", stats.halfnorm()),
        "sigma2": ("Weibull(alpha=2, beta=0.7)", stats.weibull_min(2, scale=0.7)),
        "mu": ("Laplace(mu=0.5, b=0.5)", stats.laplace(0.5, 0.5)),
    },
}
USED = {
    "none": [],
    "spatial": ["tau2", "rho"],
    "temporal": ["tau2", "phi"],
    "full": ["tau2", "rho", "phi"],
    "additive": ["tau2", "rho", "phi", "tau2_time"],
    "random_walk": ["omega2", "rho"],
    "regional": ["omega2", "rho", "phi"],
    "from_zero": ["omega2", "rho", "phi"],
}


def priors_of(structure, swap):
    priors = PRIORS | SWAPS.get(swap, {})
    return {name: priors[name] for name in ["mu", "beta", "effect", "sigma2", *USED[structure]]}


def model(structure, swap=None):
    table = CELLS.assign(value=CELLS["value"].where(OBSERVED))
    return stzoo.STM(
        table[table["year"] <= 2000 + T],
        GRAPH,
        value="value",
        structure=structure,
        covariates=["x"],
        priors={name: text for name, (text, _) in priors_of(structure, swap).items()},
    )


def field_covariance(structure, p, times):
    """Of alpha, flattened over time and then region. The key "leroux" in `p` asks for that form."""
    t, rho = np.arange(times), p.get("rho", 0)
    diagonal = 1 - rho + rho * W.sum(axis=1) if "leroux" in p else np.maximum(1, W.sum(axis=1))
    d = np.linalg.inv(np.diag(diagonal) - rho * W)
    if structure == "regional":
        first = p["omega2"] * d / (1 - np.outer(p["phi"], p["phi"]))
        lag = np.subtract.outer(t, t)[:, None, :, None]
        powers = p["phi"][:, None, None] ** np.maximum(lag, 0) * p["phi"] ** np.maximum(-lag, 0)
        return (powers * first[:, None, :]).reshape(5 * times, -1)
    if structure == "random_walk":
        return p["omega2"] * np.kron(np.minimum.outer(t, t) + 1, d)
    a = np.float64(p.get("phi", 0)) ** abs(np.subtract.outer(t, t))
    if structure == "from_zero":
        return p["omega2"] * np.kron(np.tril(a) @ np.triu(a), d)
    if structure == "additive":
        return p["tau2"] * np.kron(np.ones_like(a), d) + p["tau2_time"] * np.kron(
            a, np.ones_like(d)
        )
    return p.get("tau2", 0) * np.kron(a, np.eye(5) if structure == "temporal" else d)


_members = (CELLS["age_group"].to_numpy()[:, None] == np.array(["old", "young"])).astype(float)
DESIGN = np.column_stack([_members, _members * (CELLS[["year"]].to_numpy() - 2000), CELLS["x"]])
# The cells' means, as a function of the coefficients and then alpha.
LOADINGS = np.hstack([DESIGN, np.tile(np.eye(5 * (T + AHEAD)), (G, 1))])


@cache
def moments(structure, swap=None):
    """Of the scalars, coefficients, alpha and cells: means and mean squares, with errors."""
    count = 40_000 if swap == "not conjugate" else 12_000
    rng, priors = np.random.default_rng(1), priors_of(structure, swap)
    sizes = {"mu": (2,), "beta": (2,), "effect": (1,), "phi": (5,) * (structure == "regional")}
    drawn = {n: d.rvs((count, *sizes.get(n, ())), random_state=rng) for n, (_, d) in priors.items()}
    mean, variance = np.zeros((count, LOADINGS.shape[1])), []
    for name, columns in (("mu", slice(2)), ("beta", slice(2, 4)), ("effect", slice(4, 5))):
        distribution = priors[name][1]
        is_normal = distribution.dist.name == "norm"  # integrated exactly; the others are drawn
        mean[:, columns] = distribution.mean() if is_normal else drawn[name]
        variance += [distribution.var() * is_normal] * sizes[name][0]

    log_weights, first, second = np.empty(count), [], []
    read = np.vstack([np.eye(LOADINGS.shape[1])[: 5 + 5 * T], LOADINGS])
    for index in range(count):
        p = {name: values[index] for name, values in drawn.items()}
        prior = np.diag(np.r_[variance, np.zeros(5 * (T + AHEAD))])
        prior[5:, 5:] = field_covariance(structure, p, T + AHEAD)
        log_weights[index], centre, square = _given_values(read, mean[index], prior, p["sigma2"])
        scalars = np.concatenate([np.ravel(p[name]) for name in ["sigma2", *USED[structure]]])
        first.append(np.r_[scalars, centre])
        second.append(np.r_[scalars**2, square])
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    assert 1 / (weights**2).sum() > 1000, "too few effective draws for a reference"
    values = np.stack([first, second], axis=1)
    means = np.tensordot(weights, values, 1)
    return means, np.sqrt(np.tensordot(weights**2, (values - means) ** 2, 1))


def _given_values(read, mean, prior, sigma2):
    seen = LOADINGS[OBSERVED]
    covariance = seen @ prior @ seen.T + sigma2 * np.eye(len(seen))
    residual, cross = CELLS["value"].to_numpy()[OBSERVED] - seen @ mean, read @ prior @ seen.T
    solved = np.linalg.solve(covariance, np.column_stack([residual, cross.T]))
    centre = read @ mean + cross @ solved[:, 0]
    spread = ((read @ prior) * read).sum(axis=1) - (cross * solved[:, 1:].T).sum(axis=1)
    spread[-len(CELLS) :] += sigma2
    log_weight = -0.5 * (np.linalg.slogdet(covariance)[1] + residual @ solved[:, 0])
    return log_weight, centre, centre**2 + spread
