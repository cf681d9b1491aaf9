"""Warnings of values that are fitted as numbers, and may be something else."""

import re
from collections.abc import Sequence

import numpy as np

from lavaan_syntax import Model
from pysemrobust.core.arrays import Ints
from pysemrobust.errors import DataWarning, Note, listed
from pysemrobust.io.missing_codes import suspected_codes, suspected_keys
from pysemrobust.sample.rows.dataset import Dataset, value_text

#: SPSS calls any number nominal that has fewer values than this, until the user says otherwise.
_FEW_VALUES = 24
#: What the labels of an ordered scale hold: a number, or a word of degree.
_DEGREE = re.compile(
    r"\d|agree|satisf|likely|\b(very|not|no|none|never|always|often|some(what|times)|strongly|low|high|less|more"
    r"|poor|good|bad|small|large|mild|severe|young|old|primary|secondary|first|second)(e?r|e?st)?\b",
    re.IGNORECASE,
)


def coding_notes(data: Dataset, model: Model, rows: Sequence[Ints], ordinal: Sequence[str]) -> list[Note]:
    """Notes on missing codes, nominal covariates and a file's own weight. `rows` are those of each group."""
    notes = suspected_codes(data.values.T, data.names, data.value_labels, levels=data.levels)
    used = np.concatenate(rows)
    for role, key in data.keys.items():
        notes += suspected_keys(key.codes[used], key.values, key.name, key.value_labels, fill=role != "group")
    for key in data.nominal.values():
        notes += suspected_keys(key.codes[used], key.values, key.name, key.value_labels, fill=False)
    if data.weights is not None:
        weights = data.weights[used, None]
        notes += suspected_codes(weights, [data.weights_name], data.value_labels, fill=True)
    elif data.weighted_by:
        text = (
            f"The data were saved with WEIGHT BY {data.weighted_by}, which is not applied. "
            f"If those are sampling weights, set sampling_weights={data.weighted_by!r}; if they count cases, "
            "repeat the rows."
        )
        notes.append(Note(text, DataWarning))
    if data.value_labels or data.measurement_levels:
        predictors = {part for term in model.terms if term.op in ("~", "<~") for part in term.rhs.split(":")}
        for name in data.names:
            if name in predictors and name not in ordinal and name not in data.levels:
                notes += _nominal_notes(data, name)
    return notes


def _nominal_notes(data: Dataset, name: str) -> list[Note]:
    """A predictor is nominal if the file says so, or says nothing and gives each value an unranked label."""
    level, labels = data.measurement_levels.get(name), data.value_labels.get(name, {})
    if level != "nominal" and (level is not None or not labels):
        return []
    column = data.values[data.names.index(name)]
    values = np.unique(column[~np.isnan(column)]).tolist()
    named = [labels[value] for value in values if value in labels]
    if level == "nominal":
        why = "is marked as nominal"
        nominal = len(named) > 2 or (
            len(values) < _FEW_VALUES and all(value.is_integer() for value in values)
        )
    else:
        why = "has labels that show no order"
        nominal = len(named) == len(values) and not any(_DEGREE.search(str(text)) for text in named)
    if len(values) < 3 or not nominal:
        return []
    shown = listed([f"{value_text(v)} = {labels[v]}" if v in labels else value_text(v) for v in values], 4)
    text = (
        f"{name!r} {why} ({shown}), but its codes are fitted as amounts, with one slope. Unless they are "
        f"amounts, set categorical=[{name!r}] to compare the categories."
    )
    return [Note(text, DataWarning)]
