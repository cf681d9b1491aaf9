"""The bare arithmetic of a factor model under MLM, as a limit to speed: no parsing, checks or tables."""

import numpy as np

from pysemrobust.core.arrays import Floats


def scaled_statistic(rows: Floats, factors: int) -> float:
    """Fisher scoring to the minimum, and one pass over the rows for the sandwich and the scaling factor."""
    (n, p), centred = rows.shape, rows - rows.mean(axis=0)
    sample, each = centred.T @ centred / n, p // factors
    item = np.flatnonzero(np.arange(p) % each)
    high, low = np.tril_indices(factors)
    # A derivative of Σ is c(uv' + vu') for two columns of [I, ΛΦ, Λ].
    u = np.concatenate([item, np.arange(p), p + factors + high])
    v = np.concatenate([p + item // each, np.arange(p), p + factors + low])
    c = np.where(u == v, 0.5, 1.0)
    theta = np.concatenate([np.ones(len(item)), sample.diagonal() / 2, 0.15 + 0.35 * (high == low)])
    while True:
        loadings, common = np.kron(np.eye(factors), np.ones((each, 1))), np.zeros((factors, factors))
        loadings[item, item // each] = theta[: len(item)]
        common[high, low] = common[low, high] = theta[-len(high) :]
        weight = np.linalg.inv(loadings @ common @ loadings.T + np.diag(theta[len(item) : -len(high)]))
        basis = np.hstack([np.eye(p), loadings @ common, loadings])
        pulls = weight @ basis
        gram, seen = basis.T @ pulls, pulls.T @ sample @ pulls
        information = (gram[u][:, u] * gram[v][:, v] + gram[u][:, v] * gram[v][:, u]) * np.outer(c, c)
        gradient = c * (seen - gram)[u, v]
        step = np.linalg.solve(information, gradient)
        if step @ gradient < 1e-12:
            break
        theta += step
    middle, fourth = np.zeros_like(information), 0.0
    for block in np.array_split(centred, -(-n // 1000)):
        projected = pulls.T @ block.T
        scores = c[:, None] * (projected[u] * projected[v] - seen[u, v, None])
        middle += scores @ scores.T / n
        fourth += ((projected[:p] * block.T).sum(axis=0) ** 2).sum() / n
    ratio = weight @ sample
    trace = (fourth - np.vdot(ratio, ratio.T)) / 2 - np.linalg.solve(information, middle).trace()
    statistic = n * (ratio.trace() - np.linalg.slogdet(ratio)[1] - p)
    return float(statistic * (p * (p + 1) // 2 - len(theta)) / trace)
