"""Cases with a fault planted in the sampler, which calibration must catch."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.calibration import cases
from benchmarks.calibration.ranks import Replicate
from benchmarks.mutants import mutated
from stzoo.samplers import factor_jump, spanning_tree
from stzoo.samplers.factors import chain
from stzoo.samplers.kernels import cuts, regionalise


@cache
def _with_inverted_odds() -> Any:
    odds = "math.log((prior.first + others) / (prior.second + prior.edges - 1 - others))"
    driver = mutated(regionalise, {})
    driver.cuts = mutated(cuts, {odds: f"-{odds}"})
    return driver


def _inverted_odds(rng: np.random.Generator) -> Iterator[Replicate]:
    with patch.object(spanning_tree, "regionalise", _with_inverted_odds()):
        yield from cases.spanning_tree_gibbs(rng)


def _jump_without_evidence(rng: np.random.Generator) -> Iterator[Replicate]:
    with patch.object(
        factor_jump,
        "Chain",
        mutated(chain, {"log_ratio += new.log_evidence - joint.log_evidence": "pass"}).Chain,
    ):
        yield from cases.factor_jump(rng)


FAULTS = {
    # Every parameter's ranks stay uniform. Only those of the log likelihood show this one.
    "STM ignores its data": cases.CASES["STM"]._replace(
        replicates=partial(cases.stm, "normal", blind=True)
    ),
    "SpanningTreeGibbs inverts a cut's odds": cases.CASES["SpanningTreeGibbs"]._replace(
        replicates=_inverted_odds
    ),
    "FactorJump drops a term of its jump": cases.CASES["FactorJump"]._replace(
        replicates=_jump_without_evidence
    ),
}
