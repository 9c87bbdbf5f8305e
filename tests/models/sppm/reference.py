"""SPPM's posterior on a tiny graph, by listing every partition. It shares no code."""

from functools import cache

import networkx as nx
import numpy as np
from scipy import integrate, special, stats


def partitions(nodes):
    listed = [(0,)]
    for _ in range(nodes - 1):
        listed = [(*labels, label) for labels in listed for label in range(max(labels) + 2)]
    return listed


def forests(adjacency):
    """How many spanning forests a multigraph has, with a tree in each connected part."""
    count = 1.0
    for part in map(list, nx.connected_components(nx.from_numpy_array(adjacency))):
        own = adjacency[np.ix_(part, part)]
        count *= np.linalg.det((np.diag(own.sum(axis=1)) - own)[1:, 1:])
    return round(count)


@cache
def compatible_trees(nodes, edges):
    """For each contiguous partition, the number of trees that give it when cut."""
    graph = nx.empty_graph(nodes)
    graph.add_edges_from(edges)
    adjacency = nx.to_numpy_array(graph)

    @cache
    def within(members):
        own = adjacency[np.ix_(members, members)]
        return forests(own) * nx.is_connected(graph.subgraph(members))

    counts = {}
    for labels in partitions(nodes):
        member = np.eye(max(labels) + 1)[list(labels)]
        if inner := np.prod([within(tuple(np.flatnonzero(column))) for column in member.T]):
            between = member.T @ adjacency @ member
            counts[labels] = inner * forests(between - np.diag(np.diag(between)))
    return counts, nx.number_connected_components(graph)


def normal(a, b, location, weight):
    def cluster(y, _):
        if not len(y):
            return 0.0, location
        shape = b / a * (np.eye(len(y)) + 1 / weight)
        density = stats.multivariate_t(np.full(len(y), location), shape, 2 * a)
        return density.logpdf(y), (y.sum() + weight * location) / (len(y) + weight)

    return cluster


def known_precision(precision, location, weight):
    def cluster(y, _):
        covariance = (np.eye(len(y)) + 1 / weight) / precision
        log_density = stats.multivariate_normal(np.full(len(y), location), covariance).logpdf(y)
        return log_density, (y.sum() + weight * location) / (len(y) + weight)

    return cluster


def by_quadrature(prior, pmf):
    grid = prior.ppf((np.arange(20_000) + 0.5) / 20_000)

    def cluster(y, size):
        likelihood = pmf(y[:, None], size[:, None], grid).prod(axis=0)
        return np.log(likelihood.mean()), likelihood @ grid / likelihood.sum()

    return cluster


def poisson(a, b):
    return by_quadrature(
        stats.gamma(a, scale=1 / b), lambda y, e, risk: stats.poisson.pmf(y, e * risk)
    )


def binomial(a, b):
    return by_quadrature(stats.beta(a, b), stats.binom.pmf)


def posterior(edges, y, size, families, rho_density):
    """The partitions' probabilities, and the means of rho and of each node's mean or risk.

    `y` and `size` are on (node, column), and `families` has a function for each column.
    """
    trees, parts = compatible_trees(len(y), tuple(edges))

    @cache
    def cluster(members):
        seen = [[i for i in members if not np.isnan(y[i, j])] for j in range(y.shape[1])]
        return np.array([f(y[seen[j], j], size[seen[j], j]) for j, f in enumerate(families)]).T

    @cache
    def moment(count, power):
        def term(rho):
            return rho ** (count - parts + power) * (1 - rho) ** (len(y) - count) * rho_density(rho)

        return integrate.quad(term, 0, 1)[0]

    log_mass, means = np.zeros(len(trees)), np.zeros((len(trees), *y.shape))
    for row, (labels, count) in enumerate(trees.items()):
        log_mass[row] = np.log(count * moment(max(labels) + 1, 0))
        for label in set(labels):
            members = tuple(i for i, own in enumerate(labels) if own == label)
            log_mass[row] += cluster(members)[0].sum()
            means[row, list(members)] = cluster(members)[1]
    shares = special.softmax(log_mass)
    rho = shares @ [moment(max(labels) + 1, 1) / moment(max(labels) + 1, 0) for labels in trees]
    return dict(zip(trees, shares, strict=True)), rho, np.tensordot(shares, means, 1)
