"""Whether exploratory factors of one name are the same in all groups, as each group is rotated by itself."""

from collections.abc import Sequence

import numpy as np

from lavaan_syntax import Row
from pysemrobust.core.arrays import Floats
from pysemrobust.errors import ModelWarning, Note

#: Loadings with a congruence above this are of much the same factor by the usual rule of thumb.
_ALIKE = 0.85


def unmatched_factors(rows: Sequence[Row], values: Floats, labels: Sequence[str]) -> list[Note]:
    """A warning for each group with a factor that the first group has under another name, or mirrored."""
    blocks: dict[tuple[str, object], dict[int, dict[tuple[str, str], float]]] = {}
    for row, value in zip(rows, values, strict=True):
        if row.op == "=~" and row.efa:
            blocks.setdefault((row.efa, row.level), {}).setdefault(row.group, {})[row.rhs, row.lhs] = value
    notes = []
    for groups in blocks.values():
        first, *others = groups
        factors = list(dict.fromkeys(factor for _, factor in groups[first]))
        for g in (g for g in others if groups[g].keys() == groups[first].keys()):
            congruence = _directions(groups[g]).T @ _directions(groups[first])
            for j, k in enumerate(np.abs(congruence).argmax(axis=1)):
                if abs(congruence[j, k]) > _ALIKE and (j != k or congruence[j, k] < 0):
                    mirrored = ", mirrored" if congruence[j, k] < 0 else ""
                    text = (
                        f"Each group's factors are ordered and signed by themselves: {factors[j]!r} in group "
                        f"{labels[g - 1]!r} is much like {factors[k]!r} in group {labels[first - 1]!r}"
                        f"{mirrored}. Compare them by their loadings, or set group_equal='loadings'."
                    )
                    notes.append(Note(text, ModelWarning))
                    break
    return notes


def _directions(loadings: dict[tuple[str, str], float]) -> Floats:
    """(items, factors), with rows of one length, which frees them of units, and then columns of length 1."""
    items = sorted({item for item, _ in loadings})
    factors = dict.fromkeys(factor for _, factor in loadings)
    matrix = np.array([[loadings.get((item, factor), 0.0) for factor in factors] for item in items])
    if len(factors) > 1:
        matrix /= np.linalg.norm(matrix, axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
    directions: Floats = matrix / np.linalg.norm(matrix, axis=0).clip(min=np.finfo(float).tiny)
    return directions
