"""SFC's posterior on a tiny map, by listing every ordered list of centres. It shares no code."""

from collections import defaultdict
from functools import cache
from itertools import permutations, product
from math import factorial

import networkx as nx
import numpy as np
from scipy import integrate, special

_A, _B = np.sqrt(1 / 2), np.sqrt(1 / 6)
#: By length: the basis, a row a wavelet, and each row's level.
BASES = {
    3: (np.array([[3**-0.5] * 3, [_B, _B, -2 * _B], [_A, -_A, 0]]), [0, 1, 2]),
    4: (
        np.array([[0.5] * 4, [0.5, 0.5, -0.5, -0.5], [_A, -_A, 0, 0], [0, 0, _A, -_A]]),
        [0, 1, 2, 2],
    ),
}
SIGMA2 = np.exp(np.linspace(-5, 5, 201))  # a grid, even in the log


def canonical(labels):
    seen = {}
    return tuple(seen.setdefault(label, len(seen)) for label in labels)


def borders_crossed(graph):
    return nx.floyd_warshall_numpy(graph, sorted(graph), weight=None)


def prior_of_partitions(distance, min_size, most):
    """Each partition's mass, up to a constant, and the mean of a uniform penalty given it."""
    regions, mass, penalty = len(distance), defaultdict(float), {}
    for d in range(1, most + 1):

        def chance(p, power=0, d=d):
            return p**power * p * (1 - p) ** (d - 1) / (1 - (1 - p) ** most)

        total = integrate.quad(chance, 0, 1)[0]
        penalty[d] = integrate.quad(chance, 0, 1, args=(1,))[0] / total
        for centres in permutations(range(regions), d):
            labels = [min(range(d), key=lambda r: distance[centres[r], s]) for s in range(regions)]
            reached = all(distance[centres[r], s] < np.inf for s, r in enumerate(labels))
            if reached and all(labels.count(r) >= min_size for r in range(d)):
                mass[canonical(labels)] += total * factorial(regions - d) / factorial(regions)
    return mass, penalty


def posterior(y, x, distance, snr, inclusion, log_prior, min_size=1, most=None):
    """The partitions' probabilities, and the means of sigma2, penalty and the curves.

    `x` is on (region, time, predictor), `snr` on (predictor, level), and `inclusion` likewise from
    level 1. `log_prior` is that of log sigma2.
    """
    basis, level = BASES[y.shape[1]]
    columns = [(k, w) for k in range(x.shape[2]) for w in range(len(basis))]
    design = np.stack([x[:, :, k] * basis[w] for k, w in columns], axis=-1)
    variance = np.array([snr[k][level[w]] for k, w in columns])
    chance = np.array([inclusion[k][level[w] - 1] if w else 1.0 for k, w in columns])

    @cache
    def cluster(members):
        rows = design[list(members)]
        seen = ~np.isnan(y[list(members)])
        values, terms, fits = y[list(members)][seen], [], []
        for pattern in product(*([0, 1] if w else [1] for _, w in columns)):
            prior = np.diag(variance * pattern)
            shape = np.eye(len(values)) + rows[seen] @ prior @ rows[seen].T
            solved = np.linalg.solve(shape, values)
            constant = np.log(np.where(pattern, chance, 1 - chance)).sum()
            constant -= np.linalg.slogdet(shape)[1] / 2
            terms.append(constant - (len(values) * np.log(SIGMA2) + values @ solved / SIGMA2) / 2)
            fits.append(rows @ prior @ rows[seen].T @ solved)
        weights = special.softmax(terms, axis=0)
        return special.logsumexp(terms, axis=0), np.tensordot(weights.T, fits, 1)

    mass, penalty = prior_of_partitions(distance, min_size, most or len(y) // min_size)
    log_joint = np.zeros((len(mass), len(SIGMA2)))
    curves = np.zeros((*log_joint.shape, *y.shape))
    for row, (labels, prior) in enumerate(mass.items()):
        log_joint[row] = np.log(prior) + log_prior(SIGMA2)
        for label in set(labels):
            members = tuple(s for s, own in enumerate(labels) if own == label)
            log_joint[row] += cluster(members)[0]
            curves[row][:, list(members)] = cluster(members)[1]
    joint = special.softmax(log_joint)
    shares = dict(zip(mass, joint.sum(axis=1), strict=True))
    return shares, {
        "sigma2": joint.sum(axis=0) @ SIGMA2,
        "penalty": sum(share * penalty[max(labels) + 1] for labels, share in shares.items()),
        "curve": np.tensordot(joint, curves, 2),
    }
