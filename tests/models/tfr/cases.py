"""Small fits whose posterior `reference` can compute, with every kind of country in them."""

from dataclasses import dataclass, replace

import numpy as np

import stzoo
from stzoo import Prior
from tests.support import table_of


def normal(mu, sigma):
    return Prior("Normal", mu=mu, sigma=sigma), lambda size, rng: rng.normal(mu, sigma, size)


def uniform(lower, upper):
    prior = Prior("Uniform", lower=lower, upper=upper)
    return prior, lambda size, rng: rng.uniform(lower, upper, size)


def sd_of_gamma_precision(shape, rate):
    prior = Prior("InverseGamma", alpha=shape, beta=rate, transform="sqrt")
    return prior, lambda size, rng: rng.gamma(shape, 1 / rate, size) ** -0.5


def half_normal(sigma):
    return Prior("HalfNormal", sigma=sigma), lambda size, rng: abs(rng.normal(0, sigma, size))


@dataclass(frozen=True)
class Case:
    series: dict
    phases: dict  # country: (tau, lambda) as positions
    first: int = 1960
    step: int = 5
    paper: bool = False
    phase3: str = "hierarchical"
    swaps: tuple = ()

    def priors(self, phase):
        """Each prior as the package takes it, and as a function that draws from it."""
        scale = 1 if self.step == 5 else 0.4
        priors = {
            "chi": normal(-1.5, 0.6),
            "psi": sd_of_gamma_precision(4, 2),
            "alpha": normal([-1, 0.5, 1.5], 1),
            "delta": sd_of_gamma_precision(4, 3),
            "Delta4": normal(0.3, 0.8),
            "delta4": half_normal(1),
            "a": uniform(0, 0.1 * scale),
            "b": uniform(0, 0.1 * scale),
            "S": uniform(3.5, 6.5),
            "sigma0": uniform(0.15 * scale, 0.6 * scale),
            "c1975": uniform(0.8, 2),
            "m_tau": normal(-0.25 * scale, 0.3 * scale),
            "s_tau": sd_of_gamma_precision(4, 0.4 * scale**2),
        } | ({"phi": uniform(0, 0.9)} if self.step == 1 else {})
        if phase == 3:
            priors = {"mu": uniform(0, 2.1), "rho": uniform(0, 1), "sigma_eps": uniform(0.03, 0.3)}
            if self.phase3 == "hierarchical":
                priors |= {"sigma_mu": uniform(1e-5, 0.6), "sigma_rho": uniform(1e-5, 0.4)}
        return priors | {name: prior for name, prior in self.swaps if name in priors}

    def model(self, **options):
        def label(position):
            year = self.first + self.step * (position or 0)
            return None if position is None else year if self.step == 1 else f"{year}-{year + 5}"

        phases = {
            country: {"phase2_start": label(tau), "phase3_start": label(lam)}
            for country, (tau, lam) in self.phases.items()
        }
        priors = {name: pair[0] for phase in (2, 3) for name, pair in self.priors(phase).items()}
        return stzoo.TFR(
            table_of(self.series, self.first, self.step),
            phase3=self.phase3,
            phases=phases,
            priors="paper" if self.paper else None,
            **options,
        ).with_priors(priors)


FIVE_YEAR = Case(
    {
        "falls": [6.4, 6.5, 6.1, 5.2, 4.4, 3.9, 3.1],
        "gap": [7.0, 6.7, None, 5.5, 4.9, None, None],
        "early": [3.2, 2.7, 2.3, 1.6, 1.7, 1.8, 1.75],
        "low": [None, None, 2.2, 1.3, 1.45, 1.5, 1.65],
        "waits": [6.0, 6.2, 6.3, 6.4, 6.5, 6.6, 6.7],
    },
    {
        "falls": (1, None),
        "gap": (0, None),
        "early": (None, 3),
        "low": (None, 3),
        "waits": (6, None),
    },
)
ANNUAL = Case(
    {
        "falls": [6.5, 6.4, 6.2, 6.05, 5.95, 5.8, 5.7],
        "gap": [4.0, 3.85, 3.75, None, 3.5, 3.3, 3.15],
        "early": [2.0, 1.9, 1.75, 1.7, 1.8, 1.75, 1.85],
    },
    {"falls": (0, None), "gap": (None, None), "early": (None, 3)},
    first=1972,
    step=1,
    phase3="fixed",
)
PAPER = replace(FIVE_YEAR, paper=True)


def _nested_draw(size, rng):
    return rng.normal(rng.normal(-1, 0.5, size), 0.3)


# A family that the kernels lack, and a nested prior: both need the generic step.
GENERIC = replace(
    FIVE_YEAR,
    swaps=(
        ("chi", (Prior("Normal", mu=Prior("Normal", mu=-1, sigma=0.5), sigma=0.3), _nested_draw)),
        ("psi", (Prior("Weibull", alpha=3, beta=1), lambda size, rng: rng.weibull(3, size))),
        ("rho", (Prior("Triangular", c=0.8), lambda size, rng: rng.triangular(0, 0.8, 1, size))),
    ),
)


def draws_of(posterior, name, entry):
    """The draws of one of the quantities that `reference.moments` names."""
    if name.startswith("Delta_"):
        return posterior["Delta"].sel(country=entry, segment=int(name[-1])).to_numpy()
    if isinstance(entry, str):
        return posterior[name].sel(country=entry).to_numpy()
    return np.atleast_3d(posterior[name].to_numpy())[..., entry]
