"""The eigenvalues of UΓ, which weigh the chi-squares that a test statistic tends to the sum of.

A sample's eigenvalues are more spread than the population's. Foldnes, Moss and Grønneberg (2025) draw them
together before taking the p-value.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from pysemrobust.core.arrays import Floats, outer, square_root, unit_scale
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import EstimationError
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.options.fit_tests import Spectral
from pysemrobust.sample.gamma import Gamma

_JOB = ("A test by the eigenvalues", "Use test='scaled.shifted'.")


def eigenvalues(linear: Linearisation, gamma: Gamma, df: int) -> Floats:
    """The `df` largest, in falling order. With Γ = TT' they are those of T'UT.

    T holds the units' totals or a root of Γ, whichever has fewer columns.
    """
    if linear.inverse is None:
        raise EstimationError("The information matrix is singular.")
    size = sum(min(gamma.units(part), gamma.moments(part)) for part in gamma.parts)
    require_matrix(size, size, *_JOB)
    grams, scores, signs = [], [], []
    for part in gamma.parts:
        root, own = _root(gamma, part)
        grams.append(root.T @ linear.weigh(part, root))
        scores.append(np.zeros((linear.structure.size, len(own))))
        scores[-1][linear.columns(part)[0]] = linear.stacked(part, weighted=True).T @ root
        signs.append(own)
    score, sign = np.hstack(scores), np.concatenate(signs)
    gram = block_diag(*grams) - score.T @ (linear.inverse @ score)
    if sign.min() < 0:
        values, vectors = np.linalg.eigh(gram)
        half = vectors * np.sqrt(values.clip(min=0))
        gram = (half.T * sign) @ half
    found = np.linalg.eigvalsh(gram)[::-1][:df].clip(min=0)
    if not found[0] > 0:
        raise EstimationError("No eigenvalue is positive: there are too few units.")
    return np.pad(found, (0, df - len(found)))


def _root(gamma: Gamma, part: Sequence[int]) -> tuple[Floats, Floats]:
    """T and signs such that a part of Γ is T diag(signs) T'."""
    if gamma.corrected:
        matrix = gamma.matrix(part, *_JOB)
        scale = unit_scale(matrix)
        values, vectors = np.linalg.eigh(matrix * outer(scale, scale))
        return vectors * np.sqrt(abs(values)) / scale[:, None], np.where(values < -1e-10, -1.0, 1.0)
    if gamma.units(part) < gamma.moments(part):
        require_matrix(gamma.moments(part), gamma.units(part), *_JOB)
        root = np.hstack(list(gamma.of(part).moment_totals()))
    else:
        root = square_root(gamma.matrix(part, *_JOB))
    return root, np.ones(root.shape[1])


def penalised(values: Floats, test: Spectral) -> Floats:
    """The weights that a test puts in the place of the eigenvalues."""
    mean = float(values.mean())
    if test.method == "peba":
        block = np.arange(len(values)) // math.ceil(len(values) / test.number)
        means: Floats = (np.bincount(block, values) / np.bincount(block))[block]
        return (means + mean) / 2
    if test.method == "pols" and len(values) > 1:
        rank = np.arange(len(values)) - (len(values) - 1) / 2
        line: Floats = mean + rank * (rank @ values) / (rank @ rank) / test.number
        return line.clip(min=0)
    if test.method == "pall":
        return (values + mean) / 2
    return values
