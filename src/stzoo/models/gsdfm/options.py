"""GSDFM's options, checked and in the form that JSON can hold."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from stzoo.errors import InputError, unknown, whole_number
from stzoo.models.gsdfm.layout import INVERSE_LINKS

_KERNELS = ("matern", "exponential", "spherical", "power_exponential")
_MOST_FACTORS = 20


def check_choices(family: str, kernel: str) -> None:
    for what, given, choices in (("family", family, INVERSE_LINKS), ("kernel", kernel, _KERNELS)):
        if not isinstance(given, str) or given not in choices:
            raise unknown(what, given, choices)


def flags(**given: Any) -> dict[str, bool]:
    for name, value in given.items():
        if value not in (True, False):
            raise InputError(f"{name} must be True or False, not {value!r}.")
    return {name: bool(value) for name, value in given.items()}


def count_prior(given: Any) -> list[list[float]]:
    """Each number of factors with its weight."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(
            given if isinstance(given, Iterable) and not isinstance(given, str) else [given], 1.0
        )
    pairs = sorted([whole_number("n_factors", count, 0), weight] for count, weight in given.items())
    if not pairs or pairs[-1][0] - pairs[0][0] >= len(pairs) or pairs[-1][0] > _MOST_FACTORS:
        raise InputError(
            f"n_factors must be a number up to {_MOST_FACTORS}, or such numbers in a row, as in "
            f"range(1, 5). A jump adds or removes one factor, so {list(given)} will not do."
        )
    if not all(
        isinstance(weight, Real) and 0 < float(weight) < float("inf") for _, weight in pairs
    ):
        raise InputError("Each weight in n_factors must be a number above zero.")
    return [[count, float(weight)] for count, weight in pairs]


def unit_root_weight(given: Any) -> float:
    weight = 0.5 if given is True else given
    if not (isinstance(weight, Real) and 0 <= float(weight) < 1):
        raise InputError(
            f"unit_root must be a weight from 0 to below 1, not {given!r}. "
            f"To have only unit roots, fix gamma at 1."
        )
    return float(weight)


def size_column(family: str, trials: str | None, exposure: str | None) -> str | None:
    for keyword, owner, given in (
        ("trials", "binomial", trials),
        ("exposure", "poisson", exposure),
    ):
        if given is not None and family != owner:
            raise InputError(f"{keyword}= needs family={owner!r}, not {family!r}.")
    return (trials or "trials") if family == "binomial" else exposure
