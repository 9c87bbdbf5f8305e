"""The Freeman-Tukey transform, which gives birth rates a nearly constant variance."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def freeman_tukey(births: Any, women: Any) -> Any:
    """eta = sqrt(1000 / women) (sqrt(births) + sqrt(births + 1)), for numbers or arrays."""
    return np.sqrt(1000 / women) * (np.sqrt(births) + np.sqrt(births + 1))


def inverse_freeman_tukey(eta: Any, women: Any) -> Any:
    """The births that give `eta`, or 0 where `eta` is below that of no births."""
    z = np.maximum(eta * np.sqrt(women / 1000), 1)
    return ((z * z - 1) / (2 * z)) ** 2


def unit_of(columns: Mapping[str, Any]) -> str:
    """What a plot's axis shows, in the words of the user's columns."""
    return str(columns["value"] or f"{columns['births']} per 1,000 {columns['women']}")
