"""The ladder that the tempered steps share, under a normal target whose rungs are drawn exactly."""

import numpy as np
import pymc as pm
import pytest

from stzoo.samplers.declared import DeclaredScalars
from stzoo.samplers.kernels.ladder import end_turn, lowest_pair, offer
from stzoo.samplers.tempering import Schedule, TemperedStep
from tests.support import Z, draws_of, z_score


class NormalRungs(TemperedStep):
    """A rung's target is a standard normal of `size` dimensions, to its power."""

    def __init__(self, schedule, size):
        self._schedule, self.size, self.powers = schedule, size, []
        super().__init__([], scalars=DeclaredScalars(pm.modelcontext(None), []), items=0, sweeps=1)

    def _climb(self, point, scalars, sweeps, ladder):
        self.powers.append(ladder.power.copy())
        energy = self.rng.gamma(self.size / 2, 1 / ladder.power)
        for low in range(lowest_pair(ladder), len(energy) - 1, 2):
            log_ratio = (np.diff(ladder.power) * np.diff(energy))[low]
            offer(ladder, low, log_ratio, self.rng)
        end_turn(ladder)


def run(schedule, size, draws, tune):
    with pm.Model():
        step = NormalRungs(schedule, size)
        return draws_of(step, draws, tune)[1], np.array(step.powers)


def test_with_one_turn_a_draw_replicas_travel_the_whole_ladder():
    """Where every exchange is accepted, one round trip ends in every second turn."""
    stats, _ = run(Schedule(5, 1e-12, 0, 1.0), 2, draws=120, tune=0)
    assert stats["accept_exchange"].eq(1).all()
    assert stats["round_trips"][20:].sum() == 50


@pytest.mark.parametrize("gap", [0.01, 1.0])
def test_tuning_brings_the_exchanges_near_one_rate_from_either_side(gap):
    stats, powers = run(Schedule(6, gap, 0, 1.0), 400, draws=1000, tune=600)
    assert 0.2 < stats["accept_exchange"].mean() < 0.4
    assert (powers[600:] == powers[-1]).all()
    assert stats["hottest_power"].eq(powers[-1, -1]).all()


def test_the_reported_rate_is_the_exchanges_own():
    """In two dimensions the energies are exponential, and the rate is 2 p / (1 + p)."""
    stats, _ = run(Schedule(2, 1.0, 0, 1.0), 2, draws=4000, tune=0)
    assert abs(z_score([stats["accept_exchange"].dropna()], 2 / (1 + np.e))) < Z


def test_cooling_ends_with_tuning_however_short_that_is():
    _, powers = run(Schedule(3, 0.1, 50, 0.2), 2, draws=5, tune=10)
    assert powers[0].tolist() == [0.2] * 3
    assert (np.diff(powers[:10, 0]) > 0).all()
    assert (powers[10:, 0] == 1).all()
