"""After the paper's section 5: SPPM with default priors beside SKATER, told the true count.

The map is the paper's, the south of Brazil, and so are the numbers of clusters and the range of
their parameters. The clusters and the expected counts are simulated, as the paper's are not public.
"""

import networkx as nx
import numpy as np
import pandas as pd

import stzoo
from benchmarks.measure import data_folder
from benchmarks.skater import skater
from stzoo.results.contiguous import agreement

_REPLICATES = 3
#: The family, the truth by cluster, and a typical region's expected count.
_SCENARIOS = {
    "normal": ("normal", {"mean": [0.73, 0.63, 0.70], "precision": [4000, 754.2, 878.35]}, None),
    "Poisson, high rates": ("poisson", {"risk": np.linspace(0.45, 1.4, 10).tolist()}, 24),
    "Poisson, low rates": ("poisson", {"risk": np.linspace(0.24, 1.74, 13).tolist()}, 3),
}


def _south() -> nx.Graph:
    folder = data_folder("areal")
    codes = pd.read_csv(folder / "brazil_hdi.csv").query("state in ['PR', 'SC', 'RS']")["code"]
    whole = nx.from_pandas_edgelist(pd.read_csv(folder / "brazil_edges.csv"))
    return nx.convert_node_labels_to_integers(whole.subgraph(codes), ordering="sorted")


def _replicate(graph: nx.Graph, scenario: str, seed: int) -> dict[str, float]:
    (family, truth, typical), rng = _SCENARIOS[scenario], np.random.default_rng(seed)
    name = next(iter(truth))
    count = len(truth[name])
    data, _, known = stzoo.SPPM.simulate(
        n_clusters=count, family=family, graph=graph, truth=truth, random_seed=rng
    )
    true, size = known[name].to_numpy(), np.ones(len(data))
    if typical:
        size = typical * rng.lognormal(0, 1, len(data))
        data = data.assign(expected=size, value=rng.poisson(size * true))
    model = stzoo.SPPM(data, graph, family=family)
    idata = model.fit(150, 30, 2, seed, progressbar=False, compute_convergence_checks=False)
    labels, _ = skater(graph, data["value"].to_numpy() / size, count)
    theirs = (np.bincount(labels, data["value"]) / np.bincount(labels, size))[labels]
    return {
        "MAE, SPPM": abs(idata["posterior"][name].mean(("chain", "draw")) - true).mean().item(),
        "MAE, SKATER": abs(theirs - true).mean(),
        "Rand, SPPM": model.agreement(idata, known["cluster"])["rand"],
        "Rand, SKATER": agreement(labels, known["cluster"].to_numpy())["rand"],
    }


def main() -> None:
    graph = _south()
    rows = {
        (s, seed): _replicate(graph, s, seed) for s in _SCENARIOS for seed in range(_REPLICATES)
    }
    table = pd.DataFrame(rows).T
    print(table.round(4), table.groupby(level=0, sort=False).mean().round(4), sep="\n\n")


if __name__ == "__main__":
    main()
