"""TFR's posterior by importance sampling from the prior, written apart from the package.

Countries are independent given the world, so each one's likelihood is averaged over many draws of
its own parameters. The priors are the tight ones of `cases`, in SciPy's terms.
"""

import numpy as np
from scipy import stats
from scipy.special import expit, softmax


def curve(f, d, start, end, shares, clip):
    """Equation for g in Alkema et al. (2011), as it is printed there."""
    delta1, delta3 = (start - end) * shares[..., 0], (start - end) * shares[..., 2]
    k = 2 * np.log(9)
    g = -d * expit(k / delta1 * (f - start + 0.5 * delta1))
    g = g + d * expit(k / delta3 * (f - end - 0.5 * delta3))
    return (np.maximum(g, 0) if clip else g) * (f > 1)


def decline_log_likelihood(case, country, w, d, start, end, shares):
    """Step by step, for one country. `w` holds the world's parameters."""
    f, (tau, lam) = case.series[country], case.phases[country]
    begin = next(t for t, rate in enumerate(f) if rate) if tau is None else tau
    total, before = np.where(start > end, 0.0, -np.inf), None
    for t in range(begin, len(f) - 1 if lam is None else lam):
        if f[t] is None or f[t + 1] is None:
            before = None
            continue
        residual = f[t + 1] - f[t] + curve(f[t], d, start, end, shares, clip=not case.paper)
        sd = w["sigma0"] + (f[t] - w["S"]) * np.where(f[t] >= w["S"], -w["a"], w["b"])
        sd = sd if case.paper else np.maximum(sd, 0.04)
        sd = sd * (w["c1975"] if case.first + case.step * t < 1975 else 1)
        mean = 0.0 if before is None or case.step == 5 else w["phi"] * before
        if t == tau:
            mean, sd = w["m_tau"], w["s_tau"]
        if case.step == 5 or t == begin or before is not None:
            density = stats.norm.logpdf(residual, mean, np.abs(sd))
            total = total + np.where(sd > 0, density, -np.inf)
        before = residual
    return total


def recovery_log_likelihood(case, country, mu, rho, sd):
    f, lam = case.series[country], case.phases[country][1]
    steps = [(f[t], f[t + 1]) for t in range(lam, len(f) - 1) if f[t] and f[t + 1]]
    return sum(stats.norm.logpdf(y, mu + rho * (x - mu), sd) for x, y in steps)


def draw_curves(case, country, w, shape, rng):
    years = case.step
    d = years * (0.05 + 0.45 * expit(rng.normal(w["chi"], w["psi"], shape)))
    end = 1 + 1.5 * expit(rng.normal(w["Delta4"], w["delta4"], shape))
    shares = softmax(rng.normal(w["alpha"], w["delta"], (*shape, 3)), axis=-1)
    f, tau = case.series[country], case.phases[country][0]
    if tau is not None:
        return d, np.full(shape, f[tau]), end, shares
    lowest = min(5.5, max(filter(None, f))) if case.paper else 5.5
    return d, rng.uniform(lowest, 8.8, shape), end, shares


def _decline(case, country, w, shape, rng):
    d, start, end, shares = draw_curves(case, country, w, shape, rng)
    with np.errstate(all="ignore"):
        log_weight = decline_log_likelihood(case, country, w, d, start, end, shares)
    own = {"d": d, "Delta_4": end, "Delta_1": (start - end) * shares[..., 0]}
    return log_weight, own | ({"U": start} if case.phases[country][0] is None else {})


def _recovery(case, country, w, shape, rng):
    def cut(mean, sd, upper):
        low, high = stats.norm.cdf(0, mean, sd), stats.norm.cdf(upper, mean, sd)
        return mean + sd * stats.norm.ppf(rng.uniform(low, high, shape))

    if "sigma_mu" not in w:
        mu, rho = np.broadcast_to(w["mu"], shape), np.broadcast_to(w["rho"], shape)
        return recovery_log_likelihood(case, country, mu, rho, w["sigma_eps"]), {}
    mu, rho = cut(w["mu"], w["sigma_mu"], np.inf), cut(w["rho"], w["sigma_rho"], 1)
    log_weight = recovery_log_likelihood(case, country, mu, rho, w["sigma_eps"])
    return log_weight, {"mu_c": mu, "rho_c": rho}


def moments(case, phase, worlds=300_000, inner=8):
    """For each quantity and its square: the posterior mean and that mean's standard error."""
    rng = np.random.default_rng(0)
    w = {
        name: draw((worlds, 1, 3) if name in ("alpha", "delta") else (worlds, 1), rng)
        for name, (_, draw) in case.priors(phase).items()
    }
    values = {}
    for name, value in w.items():
        for entry, column in enumerate(value.reshape(worlds, -1).T):
            values |= {(name, entry, power): column**power for power in (1, 2)}
    weight = np.ones(worlds)
    for country, (_, lam) in case.phases.items():
        if phase == 3 and lam is None:
            continue
        block = _decline if phase == 2 else _recovery
        log_weight, own = block(case, country, w, (worlds, inner), rng)
        likelihood = np.exp(log_weight)
        weight *= likelihood.mean(axis=1)
        share = likelihood / np.maximum(likelihood.sum(axis=1, keepdims=True), 1e-300)
        for name, value in own.items():
            values |= {(name, country, p): (share * value**p).sum(axis=1) for p in (1, 2)}
    weight /= weight.sum()
    assert 1 / (weight**2).sum() > 1500, "too few effective draws for a reference"
    means = {key: weight @ value for key, value in values.items()}
    return {k: (means[k], np.sqrt(weight**2 @ (v - means[k]) ** 2)) for k, v in values.items()}
