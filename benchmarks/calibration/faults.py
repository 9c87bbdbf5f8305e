"""Cases with a fault planted in the sampler, which calibration must catch."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.calibration import cases
from benchmarks.calibration.ranks import Case, Replicate
from benchmarks.mutants import mutated
from stzoo.models.stm import weighted
from stzoo.samplers import spanning_tree
from stzoo.samplers.kernels.sppm import cuts, regionalise
from stzoo.samplers.kernels.stm.gaussian import marginal


@cache
def _with_inverted_odds() -> Any:
    odds = "math.log((prior.first + others) / (prior.second + prior.edges - 1 - others))"
    driver = mutated(regionalise, {})
    driver.cuts = mutated(cuts, {odds: f"-{odds}"})
    return driver


def _inverted_odds(rng: np.random.Generator) -> Iterator[Replicate]:
    with patch.object(spanning_tree, "regionalise", _with_inverted_odds()):
        yield from cases.spanning_tree_gibbs(rng)


def _without_a_determinant(rng: np.random.Generator) -> Iterator[Replicate]:
    with patch.object(weighted, "marginal", mutated(marginal, {" + within.log_ratio": ""})):
        yield from cases.stm_that_forecasts(rng)


def _planted(name: str, replicates: Any) -> Case:
    return cases.CASES[name]._replace(replicates=replicates)


FAULTS = {
    # Its draws follow the prior, so only the ranks of the log likelihood can show this one.
    "STM ignores its data": _planted("STM", partial(cases.stm, "normal", blind=True)),
    "STM drops delta's determinant": _planted("STM, to forecast", _without_a_determinant),
    "SpanningTreeGibbs inverts a cut's odds": _planted("SpanningTreeGibbs", _inverted_odds),
}
