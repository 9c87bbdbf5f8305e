"""Which elimination suits a panel."""

from typing import Any

import numpy as np

from ...numerics import Floats
from .fields import Elimination, OneByOne, Rotation, SharedField

_FEW_CELLS = 400  # of a stratum, for which unequal weights cost little
_MILD = 0.4  # the share of the information that may be drawn rather than observed
_AFFORDABLE = 1e10  # multiplications in one elimination


def choose_elimination(form: tuple[Any, ...], variances: Floats) -> tuple[Elimination, Floats]:
    """`form` is an elimination's arguments, and `variances` are on (stratum, time, region).

    It comes with the variances to give it. On a large panel these may be *evened*: each region's
    least, in all its cells. The caller must then draw responses that are that precise, given the
    real ones, before each sweep. That is as exact, and mixes well if little is drawn.
    """
    evened = np.broadcast_to(variances.min(axis=(0, 1)), variances.shape)
    if not (is_more := variances > evened).any():
        return Rotation(*form, is_steady=True), variances
    is_small = variances[0].size <= _FEW_CELLS
    if is_small and (variances == variances[0]).all():
        return Rotation(*form, is_steady=False), variances
    is_mild = (1 - evened[is_more] / variances[is_more]).sum() <= _MILD * variances.size
    if is_small or not is_mild:
        unequal = (SharedField if form[1] is None else OneByOne)(*form)
        if is_small or unequal.cost <= _AFFORDABLE:
            return unequal, variances
    return Rotation(*form, is_steady=True), evened
