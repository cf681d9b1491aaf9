"""What a rotation minimises. Each takes a stack of loadings (…, items, factors) to its values and gradients.

Most are in Browne (2001) and Bernaards and Jennrich (2005); the bifactor ones are Jennrich and Bentler's.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from pysemrobust.core.arrays import Floats, transposed
from pysemrobust.options.rotation import Rotation

Evaluated: TypeAlias = tuple[Floats, Floats]
Criterion: TypeAlias = Callable[[Floats], Evaluated]

#: Keeps the logarithm of a loading of exactly zero finite.
_TINY = 1e-300


def total(stack: Floats) -> Floats:
    summed: Floats = np.einsum("...ij->...", stack)
    return summed


def _rows(stack: Floats) -> Floats:
    summed: Floats = stack @ np.ones((stack.shape[-1], 1))
    return summed


def _columns(stack: Floats) -> Floats:
    summed: Floats = np.ones((1, stack.shape[-2])) @ stack
    return summed


def geomin(epsilon: float, loadings: Floats) -> Evaluated:
    squares, factors = loadings**2 + epsilon, loadings.shape[-1]
    means = np.exp(_rows(np.log(squares)) / factors)
    return total(means), (2 / factors) * means * loadings / squares


def crawford_ferguson(kappa: float, loadings: Floats) -> Evaluated:
    squares = loadings**2
    others = (1 - kappa) * _rows(squares) + kappa * _columns(squares) - squares
    return total(squares * others) / 4, loadings * others


def oblimin(gamma: float, loadings: Floats) -> Evaluated:
    squares = loadings**2
    others = _rows(squares) - squares
    others -= gamma * _columns(others) / loadings.shape[-2]
    return total(squares * others) / 4, loadings * others


def orthomax(gamma: float, loadings: Floats) -> Evaluated:
    squares = loadings**2
    centred = squares - gamma * _columns(squares) / loadings.shape[-2]
    return -total(squares * centred) / 4, -loadings * centred


def target(wanted: Floats, mask: Floats, loadings: Floats) -> Evaluated:
    gaps = mask * (loadings - wanted)
    return total(gaps**2), 2 * mask * gaps


def bifactor(inner: Criterion, loadings: Floats) -> Evaluated:
    """The first factor is the general one, and is left out."""
    gradient = np.zeros_like(loadings)
    value, gradient[..., 1:] = inner(loadings[..., 1:])
    return value, gradient


def entropy(loadings: Floats) -> Evaluated:
    logs = np.log(loadings**2 + _TINY)
    return -total(loadings**2 * logs) / 2, -loadings * (logs + 1)


def _shannon(parts: Floats, whole: Floats) -> Evaluated:
    """The terms −p log p of the shares, and −log p."""
    surprise = -np.log(parts / whole + _TINY)
    return parts / whole * surprise, surprise


def mccammon(loadings: Floats) -> Evaluated:
    """The log of the ratio of the entropy within columns to that between them."""
    squares = loadings**2
    columns = _columns(squares)
    whole = _rows(columns)
    (cells, of_cell), (shares, of_column) = _shannon(squares, columns), _shannon(columns, whole)
    within, between = _rows(_columns(cells)), _rows(shares)
    slope = (of_cell - _columns(cells)) / (columns * within) - (of_column - between) / (whole * between)
    return total(np.log(within / between)), 2 * loadings * slope


def infomax(loadings: Floats) -> Evaluated:
    """The log of the number of factors, less the mutual information of items and factors."""
    squares = loadings**2
    whole = _rows(_columns(squares))
    value, slope = np.zeros_like(whole), np.zeros_like(loadings)
    for sign, parts in ((1, squares), (-1, _rows(squares)), (-1, _columns(squares))):
        terms, surprise = _shannon(parts, whole)
        value += sign * _rows(_columns(terms))
        slope += sign * surprise
    return total(value) + np.log(loadings.shape[-1]), 2 * loadings * (slope - value) / whole


def tandem1(loadings: Floats) -> Evaluated:
    squares, common = loadings**2, loadings @ transposed(loadings)
    pulled = common**2 @ squares
    gradient = loadings * pulled + (common * (squares @ transposed(squares))) @ loadings
    return -total(squares * pulled), -4 * gradient


def tandem2(loadings: Floats) -> Evaluated:
    value, gradient = tandem1(loadings)
    columns = _columns(loadings**2)
    return value + total(columns**2), gradient + 4 * loadings * columns


def oblimax(loadings: Floats) -> Evaluated:
    second, fourth = _rows(_columns(loadings**2)), _rows(_columns(loadings**4))
    return total(np.log(second**2 / fourth)), 4 * (loadings / second - loadings**3 / fourth)


def bentler(loadings: Floats) -> Evaluated:
    squares = loadings**2
    gram, diagonal = transposed(squares) @ squares, _columns(squares**2)
    value = total(np.log(diagonal)) - np.linalg.slogdet(gram)[1]
    return value / 4, loadings * (squares / diagonal - squares @ np.linalg.pinv(gram, hermitian=True))


def simplimax(loadings: Floats) -> Evaluated:
    """The sum of the smallest squares, as many as there are items."""
    squares, items = loadings**2, loadings.shape[-2]
    largest = np.sort(squares.reshape(*squares.shape[:-2], -1))[..., items - 1, None, None]
    small = squares <= largest
    return total(squares * small), 2 * loadings * small


def criterion(rotation: Rotation, wanted: Floats, mask: Floats) -> Criterion:
    """The rotation's criterion for loadings of the shape of `wanted`. That of promax is its first step's."""
    (items, factors), constant = wanted.shape, rotation.constant
    criteria: dict[str, Criterion] = {
        "geomin": partial(geomin, constant),
        "oblimin": partial(oblimin, constant),
        "quartimin": partial(oblimin, 0.0),
        "orthomax": partial(orthomax, constant),
        "quartimax": partial(orthomax, 0.0),
        "varimax": partial(orthomax, 1.0),
        "promax": partial(orthomax, 1.0),
        "cf": partial(crawford_ferguson, constant),
        "cf.quartimax": partial(crawford_ferguson, 0.0),
        "cf.varimax": partial(crawford_ferguson, 1 / items),
        "cf.equamax": partial(crawford_ferguson, factors / (2 * items)),
        "cf.parsimax": partial(crawford_ferguson, (factors - 1) / (items + factors - 2)),
        "cf.facparsim": partial(crawford_ferguson, 1.0),
        "biquartimin": partial(bifactor, partial(oblimin, 0.0)),
        "bigeomin": partial(bifactor, partial(geomin, constant)),
        "entropy": entropy,
        "mccammon": mccammon,
        "infomax": infomax,
        "tandem1": tandem1,
        "tandem2": tandem2,
        "oblimax": oblimax,
        "bentler": bentler,
        "simplimax": simplimax,
    }
    return criteria.get(rotation.method, partial(target, wanted, mask))
