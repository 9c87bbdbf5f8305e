"""The Gibbs step for partitions that come from cutting a spanning tree."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from scipy import sparse, special
from scipy.sparse import csgraph

from stzoo.errors import whole_number
from stzoo.samplers.declared import DeclaredScalars, Point, PointFunction
from stzoo.samplers.embedding import check_own, find_part, foreign_to
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.kernels.sppm import marginal_likelihood as marginal
from stzoo.samplers.kernels.sppm import regionalise
from stzoo.samplers.kernels.sppm.marginal_likelihood import Likelihood
from stzoo.samplers.kernels.sppm.regionalise import MOVES, Plan
from stzoo.samplers.kernels.sppm.wilson import Network
from stzoo.samplers.step import KernelStep

_STATE = ("tree", "cut")
_BY_CLUSTER = ("mean", "precision", "risk")
_FAMILIES = {"normal": marginal.NORMAL, "poisson": marginal.POISSON, "binomial": marginal.BINOMIAL}
_TINY = 1e-300
_ROUNDS, _PASSES, _SLIDES = 6, 3, 8
# The likelihood's powers in the warm-up. A large cluster forms only slowly at the power 1, and
# dissolves only slowly too, so it goes to both sides of that.
_POWERS, _LONGEST_WARM_UP = (1.0, 1.3, 1.3, 0.85, 0.85, 1.0), 300
_FRESH_STARTS, _FRESH_CUTS = 7, 0.2
_WORK = 3e4  # nodes times trees in a draw, so that a large map's draws cost no more than they must


_State = tuple[np.ndarray, np.ndarray]  # each node's parent, and its cluster


@dataclass(frozen=True)
class Regions:
    """What the step needs of an SPPM, which leaves it on the variable ``tree``."""

    network: Network
    family: str
    response: np.ndarray  # (node, column), NaN where missing or where the likelihood is off
    denominator: np.ndarray
    #: The prior's a and b (or a alone: the known precision), and a normal's location and weight.
    constants: Mapping[str, Any]
    offset: Any = None


def network_of(nodes: int, ends: np.ndarray) -> Network:
    links = sparse.csr_array((np.ones(len(ends)), tuple(ends.T.astype("int32"))), (nodes, nodes))
    links = (links + links.T).tocsr()
    links.sort_indices()
    part = csgraph.connected_components(links, directed=False)[1]
    tails = np.repeat(np.arange(nodes), np.diff(links.indptr))
    by_part = np.argsort(part, kind="stable"), np.cumsum([0, *np.bincount(part)])
    return Network._make(x.astype("int32") for x in (links.indptr, links.indices, tails, *by_part))


def tops_of(above: np.ndarray) -> np.ndarray:
    """Where each node's way up ends."""
    for _ in range(len(above).bit_length()):
        above = above[above]
    return above


def _state_of(tree: np.ndarray, cut: np.ndarray) -> _State:
    parent, nodes = tree.astype("int32").ravel(), np.arange(tree.size)
    above = np.where(cut.ravel(), nodes, parent)
    return parent, (np.cumsum(above == nodes) - 1)[tops_of(above)].astype("int32")


def draw_from_prior(
    network: Network, rho: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A uniform tree's parents, and its cuts."""
    nodes, sizes = len(network.members), np.diff(network.part_first)
    parent, label = np.zeros((2, nodes), "int32")
    label[network.members] = np.repeat(np.arange(len(sizes)), sizes)
    nothing = Likelihood(marginal.NORMAL, np.zeros((nodes, 0)), np.zeros((0, 3)), np.zeros((0, 1)))
    held = Scalars(np.zeros((1, codes.THIRD + 1)), *np.full((3, 1), 0.5))
    counts = np.zeros((len(MOVES), 2))
    regionalise.iterate(network, nothing, parent, label, held, Plan(0, 0, 0), 1, 1.0, counts, rng)
    return parent, ((rng.random(nodes) < rho) & (parent != np.arange(nodes))).astype("int8")


class SpanningTreeGibbs(KernelStep):
    """The sampler of `stzoo.SPPM`: an exact draw of the tree, and moves of its cuts.

    It moves the tree, the cuts, the clusters' parameters and ``rho``. It reports ``accept_regraft``
    (a branch goes over to a neighbouring cluster), ``accept_slide`` (a cut moves along the tree)
    and ``accept_join`` (the sweep over the edges removes a cut).

    Parameters
    ----------
    vars : optional
        ``tree`` and ``cut``, as PyMC's own steps are called. The step finds its variables itself.
    model : pm.Model, optional
        One that `SPPM.build` made, or your own after `SPPM.embed`. By default the open one.
    sweeps : int, optional
        How many trees it draws for each draw that is kept.
    regraft, slide : bool
        Without both, this is the paper's sampler (with its errors corrected), whose chains do not
        agree on a large map.

    Examples
    --------
    >>> with pm.Model():
    ...     sppm.embed(offset=pm.Normal("effect") * exposure)
    ...     idata = pm.sample(step=[SpanningTreeGibbs()])  # NUTS takes "effect"
    """

    name = "spanning_tree_gibbs"
    moves = MOVES
    _holds_latent = False

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        model: pm.Model | None = None,
        sweeps: int | None = None,
        regraft: bool = True,
        slide: bool = True,
    ) -> None:
        regions, model = find_part(pm.modelcontext(model), "tree", Regions, "SPPM")
        self.foreign = foreign_to(model)
        scalars = DeclaredScalars(model, ["rho"])
        self._drawn = [n for n in _BY_CLUSTER if model.named_vars.get(n) in model.free_RVs]
        moved = self._drawn if self._holds_latent else [*_STATE, *self._drawn]
        own = [model.rvs_to_values[model[name]] for name in moved] + scalars.vars
        check_own(model, own, vars, terms=(*_STATE, "y"))
        self._network, self._family = regions.network, regions.family
        self._data = regions.response, regions.denominator
        inputs = {
            **regions.constants,
            **({} if regions.offset is None else {"offset": regions.offset}),
        }
        self._names, self._inputs = list(inputs), PointFunction(model, list(inputs.values()))
        self._constant = self._likelihood({}) if self._inputs.is_constant else None
        nodes = len(regions.response)
        self._plan = Plan(_ROUNDS if regraft else 1, _PASSES * regraft, _SLIDES * slide)
        usual = int(np.clip(_WORK / nodes, 2, 12))
        sweeps = usual if sweeps is None else whole_number("sweeps", sweeps)
        super().__init__(own, scalars=scalars, items=0, sweeps=sweeps)

    def _likelihood(self, point: Point) -> tuple[Likelihood, np.ndarray]:
        """At this point's priors and offset. Also each column's location."""
        given, (y, size) = dict(zip(self._names, self._inputs(point), strict=True)), self._data
        seen, offset = ~np.isnan(y), given.get("offset", 0.0)
        a, b, weight, location = (
            np.broadcast_to(given.get(name, 0.0), y.shape[1])
            for name in ("a", "b", "weight", "location")
        )
        family = _FAMILIES[self._family] if "b" in given else marginal.KNOWN_PRECISION
        if self._family == "normal":
            first = y - offset - location
            second, count = first**2, np.arange(len(y) + 1)[:, None]
            constant = 0.5 * np.log(weight / (weight + count))
            if "b" in given:
                constant += special.gammaln(a + count / 2) - special.gammaln(a) + a * np.log(b)
        elif self._family == "poisson":
            first, second, constant = y, size * np.exp(offset), [a * np.log(b) - special.gammaln(a)]
        else:
            first, second, constant = y, size - y, [-special.betaln(a, b)]
        sums = np.where(seen[..., None], np.stack([seen, first, second], axis=-1), 0.0)
        tables = sums.reshape(len(y), -1), np.column_stack([a, b, weight]), np.transpose(constant)
        return Likelihood._make(
            [family, *(np.array(x, float, order="C") for x in tables)]
        ), location

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        likelihood, location = self._constant or self._likelihood(self.whole)
        sweeps = 0 if self._holds_latent else sweeps

        def run(state: _State, draws: int, power: float = 1.0) -> float:
            given = self._network, likelihood, state[0], state[1], scalars, self._plan
            return regionalise.iterate(*given, draws * sweeps, power, self.tuning.counts, self.rng)

        parent, label = _state_of(point["tree"], point["cut"])
        if sweeps and self.tune and not self.tuned:
            parent, label = self._warm_up((parent, label), run)
        run((parent, label), 1)
        new = {"tree": parent, "cut": label != label[parent]}
        totals = np.array([np.bincount(label, column) for column in likelihood.sums.T])
        drawn = self._draw_parameters(likelihood, location, totals.T)
        new |= {name: drawn[name][label] for name in self._drawn}
        point.update({n: x.astype(point[n].dtype).reshape(point[n].shape) for n, x in new.items()})

    def _warm_up(self, start: _State, run: Callable[..., float]) -> _State:
        """A large map has modes that a chain never leaves, so it first tries several starts."""
        draws = min(len(start[0]) // 18, _LONGEST_WARM_UP)
        starts = [start]
        for _ in range(_FRESH_STARTS * (draws >= 20)):
            starts.append(_state_of(*draw_from_prior(self._network, _FRESH_CUTS, self.rng)))
        for state in starts:
            run(state, draws // 15)
        best = max(starts, key=lambda state: run(state, draws // 20))
        for power in np.interp(np.linspace(0, 1, draws), np.linspace(0, 1, len(_POWERS)), _POWERS):
            run(best, 1, power)
        return best

    def _draw_parameters(
        self, likelihood: Likelihood, location: np.ndarray, totals: np.ndarray
    ) -> dict[str, np.ndarray]:
        """On (cluster, column), from their conjugate posteriors."""
        count, first, second = (totals[:, at::3] for at in range(3))
        (a, b, weight), rng = likelihood.prior.T, self.rng
        if likelihood.family == marginal.POISSON:
            return {"risk": np.maximum(rng.gamma(a + first, 1 / (b + second)), _TINY)}
        if likelihood.family == marginal.BINOMIAL:
            return {"risk": np.clip(rng.beta(a + first, b + second), _TINY, np.nextafter(1, 0))}
        precision = np.broadcast_to(a, count.shape)
        if likelihood.family == marginal.NORMAL:
            squares = np.maximum(second - first**2 / (count + weight), 0)
            precision = np.maximum(rng.gamma(a + count / 2, 1 / (b + squares / 2)), _TINY)
        mean = rng.normal(first / (count + weight), (precision * (count + weight)) ** -0.5)
        return {"mean": location + mean, "precision": precision}


class GivenPartition(SpanningTreeGibbs):
    """For DIC4: all but the tree and its cuts, which stay as they are."""

    _holds_latent = True
