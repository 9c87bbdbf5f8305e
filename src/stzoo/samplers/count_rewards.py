"""What keeps the higher rungs of `ClusterJump` near the chain's number of clusters.

A power of the marginal likelihood alone merges the clusters, or lets them multiply, and a replica
that comes back from there brings nothing. So each higher rung has a reward for each number of
clusters. Tuning raises it where the rung is seen too seldom (Wang and Landau 2001), until the rung
spreads over some more clusters than the chain has. The chain's own reward is always 0.
"""

import numpy as np

_SURPLUS, _SPREAD = 0.4, 0.25  # of the chain's number, at the power 0
_WALL = 3  # in spreads. Beyond it a rung is seen too seldom to learn from
# For each cluster, while the replicas are cooled. Spare clusters would cost them almost nothing,
# and would patch up centres in the wrong places, which no move can put right once they are cold.
_CHARGE = 2.5
_STEEPEST = 10  # the most that one more cluster can be worth


class CountRewards:
    """For rungs that have room for `most` clusters."""

    def __init__(self, rungs: int, most: int) -> None:
        self._counts = np.arange(most + 2)  # a growth from the most looks one further
        self._learnt = np.zeros((rungs, most + 2))
        self._usual: float | None = None

    def table(self, power: np.ndarray) -> np.ndarray:
        """On (rung, number of clusters)."""
        if self._usual is None:
            return -_CHARGE * np.outer(1 - power, self._counts)
        table = self._learnt.copy()
        table[1:] -= 2 * np.maximum(self._excess(self._usual, power)[1:] - _WALL, 0) ** 2
        return table

    def learn(self, visits: np.ndarray, power: np.ndarray, gain: float) -> None:
        """From one draw's visits, on (rung, number of clusters)."""
        share = visits / visits.sum(axis=1, keepdims=True)
        latest = float(share[0] @ self._counts)
        self._usual = latest if self._usual is None else 0.9 * self._usual + 0.1 * latest
        aim = np.exp(-(self._excess(self._usual, power) ** 2) / 2) * (self._counts > 0)
        aim /= aim.sum(axis=1, keepdims=True)
        moved = self._learnt + 2 * gain * np.clip((aim - share) / (aim + 0.1), -3, 1)
        self._learnt[1:, 1:] = np.diff(moved[1:]).clip(-_STEEPEST, _STEEPEST).cumsum(axis=1)

    def _excess(self, usual: float, power: np.ndarray) -> np.ndarray:
        """Of each number over each rung's aim, in spreads."""
        heat = (1 - power)[:, None]
        centre = usual + (_SURPLUS * usual + 1) * heat
        return np.asarray((self._counts - centre) / (1 + _SPREAD * usual * heat**0.5))
