"""Short forms for the models' tables of default priors."""

from typing import Any

from pymc_extras.prior import Prior

#: The fields of a `Parameter` that its sampler integrates out.
ONLY_NORMAL: dict[str, Any] = {"families": ("Normal",), "nests": False}


def normal(mu: Any, sigma: Any) -> Prior:
    return Prior("Normal", mu=mu, sigma=sigma)


def log_normal(mu: Any, sigma: Any) -> Prior:
    return Prior("LogNormal", mu=mu, sigma=sigma)


def uniform(lower: Any, upper: Any) -> Prior:
    return Prior("Uniform", lower=lower, upper=upper)


def inverse_gamma(alpha: Any, beta: Any) -> Prior:
    return Prior("InverseGamma", alpha=alpha, beta=beta)
