"""The orthonormal Haar basis, for a series of any length."""

from typing import NamedTuple

import numpy as np


class Haar(NamedTuple):
    """A row a wavelet, from coarse to fine. The first is the constant, alone at level 0."""

    basis: np.ndarray  # (wavelet, time)
    level: np.ndarray
    support: np.ndarray  # the first time, and the one past the last


def haar(length: int) -> Haar:
    """Each span is split in halves, the earlier one longer if it is odd (unbalanced Haar)."""
    rows, levels, supports = [np.full(length, length**-0.5)], [0], [(0, length)]
    spans = [(0, length, 1)]
    for start, stop, level in spans:
        if (size := stop - start) > 1:
            middle = stop - size // 2
            row = np.zeros(length)
            row[start:middle], row[middle:stop] = stop - middle, start - middle
            rows.append(row / np.linalg.norm(row))
            levels.append(level)
            supports.append((start, stop))
            spans += [(start, middle, level + 1), (middle, stop, level + 1)]
    return Haar(np.array(rows), np.array(levels, "int64"), np.array(supports, "int64"))
