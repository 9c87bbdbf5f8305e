"""How often `FactorJump` tries each jump, which it decides in tuning."""

import math
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from stzoo.samplers.kernels.gsdfm.jump import Attempt

_KNOWN_FROM, _RECENT = 6, 150  # attempts between two counts
_WORK_A_DRAW = 6e5  # rungs times cells, for each direction
_RARELY, _IN_TUNING, _OFTEN = 0.1, 0.3, 3.0  # attempts a draw
_AT_LEAST = 0.02  # however large the data, since `diagnose` needs some
_IN_DOUBT = 0.01  # the chance of acceptance, in the harder direction
_UNSEEN = 0.3  # the chance that is assumed in a direction that was never tried


class Effort:
    """A jump costs many sweeps, so it is tried often only between counts that are both plausible.

    A birth is tried exactly as often as the death that undoes it, so the rates cancel in its test.
    """

    def __init__(self, counts: Collection[int]) -> None:
        self._lower_counts = sorted(counts)[:-1]
        self._chances: dict[tuple[int, int], list[float]] = defaultdict(list)

    def record(self, attempt: Attempt) -> None:
        chances = self._chances[attempt.current, attempt.proposed]
        chances.append(math.exp(min(attempt.log_ratio, 0.0)))
        del chances[:-_RECENT]

    def rates(self, work: int, is_tuning: bool) -> dict[int, float]:
        """By the lower of two counts: attempts a draw. One takes `work` rungs times cells."""
        most = min(max(_WORK_A_DRAW / work, _AT_LEAST), _OFTEN)
        least = _IN_TUNING if is_tuning else min(_RARELY, most)
        rates = {}
        for count in self._lower_counts:
            up, down = self._chances[count, count + 1], self._chances[count + 1, count]
            if len(up) + len(down) < _KNOWN_FROM:
                rates[count] = 1.0 if is_tuning else min(1.0, most)
                continue
            chances = [float(np.mean(x)) if x else _UNSEEN for x in (up, down)]
            # Enough for the count to forget its last draw, but less as the doubt fades.
            wanted = min(1.0, min(chances) / _IN_DOUBT) / max(sum(chances), _IN_DOUBT)
            rates[count] = max(least, min(wanted, most))
        return rates
