"""Each move of a block leaves its target as it is, however poor the stand-in."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest

from benchmarks.mutants import mutated
from stzoo.samplers import blocks, surrogate
from stzoo.samplers.declared import DeclaredScalars
from stzoo.samplers.mode import fit_at_mode
from tests.support import Z, z_score

# With many, the sums of their weights hardly differ, and a fault in that term would not show.
FEW_CANDIDATES = {"_CANDIDATES = 48": "_CANDIDATES = 2"}


def drift(move, of_blocks=blocks, of_surrogate=surrogate):
    """The largest z-score of a moment's change over one move, from exact draws of a normal."""
    with pm.Model() as model:
        pm.Normal("x", 0, 2**0.5), pm.Normal("y", 0, 2**0.5)

    def evaluate(value, current):
        return SimpleNamespace(log_likelihood=-value @ value / 4)

    scalars = DeclaredScalars(model, ["x", "y"])
    kind = type("Step", (of_blocks.BlockStep,), {"advance": None, "leaper": 1})
    step = kind(scalars.vars, scalars=scalars, items=0, sweeps=1, model=model)
    step.blocks, step.rng, step.tune = step.block([0, 1], 1, 1), np.random.default_rng(0), False
    learnt = step._learnt[0] = of_blocks._Learnt(
        np.array([0.5, 0]), np.array([[0.4, 0.1], [0.1, 0.3]])
    )
    learnt.surrogate = of_surrogate.Surrogate(2, np.array([0, 0, 5.0, 0, 0]), np.zeros((5, 5)))
    changes = []
    for old in step.rng.standard_normal((6000, 2)):
        state = scalars.read({"x": old[0], "y": old[1]})
        step._move(0, move, state, evaluate, evaluate(old, None))
        changes.append([*(state.value - old), *(state.value**2 - old**2)])
    changes = np.round(changes, 10).reshape(2, -1, 4)  # a leap moves the other only by rounding
    assert changes.any(axis=2).mean() > 0.05
    return np.abs(z_score(changes[..., changes.any(axis=(0, 1))], 0)).max()


@pytest.mark.parametrize("move", range(4), ids=blocks.BlockStep.moves)
def test_a_move_keeps_its_target(move):
    assert drift(move, of_surrogate=mutated(surrogate, FEW_CANDIDATES)) < Z


@pytest.mark.thorough
@pytest.mark.parametrize("term", ["len(old) * log_stretch + ", " + log_chances"])
def test_the_check_fails_without_a_term_of_the_radial_move(term):
    assert drift(blocks.RADIAL, of_blocks=mutated(blocks, {term: ""})) > Z


@pytest.mark.parametrize("term", ["old - new + ", " + math.log(forward / backward)"])
def test_the_check_fails_without_a_term_of_the_fresh_move(term):
    assert drift(blocks.FRESH, of_surrogate=mutated(surrogate, FEW_CANDIDATES | {term: ""})) > Z


def test_the_climb_finds_a_narrow_ridge_from_afar():
    covariance = 1e-3 * np.array([[1, 0.99], [0.99, 1]])
    precision = np.linalg.inv(covariance)
    mode, found = fit_at_mode(lambda x: -x @ precision @ x / 2, np.array([5.0, -3]))
    assert mode @ precision @ mode < 1
    np.testing.assert_allclose(found, covariance, rtol=1e-5)
    assert fit_at_mode(lambda x: -np.inf, np.zeros(2)) is None
