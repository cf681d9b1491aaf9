"""Which rows form which group, and which were sampled together."""

from collections.abc import Sequence

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import DataError, DataWarning, ModelWarning, Note, OptionError, suggest
from pysemrobust.sample.design import Design, stratified, unstratified
from pysemrobust.sample.rows.dataset import Dataset, Key, row_text, value_text
from pysemrobust.sample.rows.waves import wave_order


def choose_groups(
    key: Key, wanted: Sequence[object] | None, blocks: Sequence[str], *, waves: bool
) -> tuple[list[int], list[str]]:
    """The codes of the groups in the order fitted, and notes on that.

    The order is that of `wanted`; else of the model's blocks, if their labels name the groups; else that of
    time for `waves`, and of first appearance otherwise.
    """
    if not len(key.values):
        raise DataError(f"The group column {key.name!r} has no values.")
    order = list(range(len(key.values)))
    doubts: list[str] = []
    if waves and wanted is None:
        order, found = wave_order(key.values, key.value_labels, key.name, "Give the order as group_label=.")
        doubts += found
    if wanted is not None:
        order = [_find(key, label) for label in wanted]
        if not order or len(set(order)) < len(order):
            raise OptionError("group_label= must name one or more groups, each once.")
    named = [_matches(key, label) for label in blocks]
    by_name = [codes[0] for codes in named if len(codes) == 1]
    if len(by_name) != len(blocks) or sorted(by_name) != sorted(order):
        return order, doubts
    if by_name == order:
        return order, []
    if wanted is not None:
        listed = ", ".join(f"{block} is {key.label(code)}" for block, code in zip(blocks, order, strict=True))
        note = f"The model's blocks follow the order of group_label=, not their labels: {listed}."
        return order, [Note(note, ModelWarning)]
    note = (
        f"The model's blocks were matched to the groups of {key.name!r} by their labels. The groups first "
        "appear in another order, which lavaan would follow; group_label= sets the order in both."
    )
    return by_name, [] if waves else [Note(note, DataWarning)]


def _matches(key: Key, label: object) -> list[int]:
    text, codes = value_text(label), range(len(key.values))
    found = [code for code in codes if text in (value_text(key.values[code]), str(key.values[code]))]
    return found or [code for code in codes if key.label(code) == text]


def _find(key: Key, label: object) -> int:
    found = _matches(key, label)
    if len(found) != 1:
        labels = [key.label(code) for code in range(min(len(key.values), 50))]
        mend = suggest(str(label), labels) or f" Its groups are: {', '.join(labels)}."
        raise DataError(f"group_label= names {label!r}, which is not one group of {key.name!r}.{mend}")
    return found[0]


def group_labels(key: Key, order: Sequence[int]) -> list[str]:
    """The groups' names. Where two values share a label, the values tell them apart."""
    labels = [key.label(code) for code in order]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{label} ({key.values[code]!r})" for label, code in zip(labels, order, strict=True)]


def split_rows(key: Key, order: Sequence[int]) -> list[Ints]:
    """The rows of each group."""
    ranked = np.argsort(key.codes, kind="stable")
    edges = np.searchsorted(key.codes[ranked], np.arange(len(key.values) + 1))
    return [ranked[edges[code] : edges[code + 1]] for code in order]


def normalised_weights(data: Dataset, rows: Sequence[Ints], name: str, how: str) -> list[Floats]:
    """The weights of each group's rows, with a mean of 1 over all groups ("total") or in each ("group")."""
    assert data.weights is not None
    weights = [data.weights[own] for own in rows]
    for own, values in zip(rows, weights, strict=True):
        if (bad := ~(np.isfinite(values) & (values >= 0))).any():
            value = values[bad.argmax()]
            fault = "missing" if np.isnan(value) else "negative" if value < 0 else "infinite"
            where = row_text(data.index, int(own[bad.argmax()]))
            raise DataError(
                f"The sampling weight {name!r} is {fault} in {where}. Correct it, or drop the row."
            )
        if not values.any():
            raise DataError(f"The sampling weights {name!r} are all zero{' in a group' * (len(rows) > 1)}.")
    mean = np.concatenate(weights).mean()
    return [values / (values.mean() if how == "group" else mean) for values in weights]


def build_design(
    data: Dataset, rows: Sequence[Ints], labels: Sequence[str], lonely: str
) -> tuple[Design | None, list[Ints]]:
    """The design of these rows, and each group's rows in the order of its units."""
    keys = {role: key for role, key in data.keys.items() if role != "group"}
    if not keys:
        return None, list(rows)
    used = np.concatenate(rows)
    codes = {role: _complete_codes(data, role, used) for role in keys}
    if "strata" in keys:
        # As in a subpopulation, a unit whose rows were dropped stays in its stratum, with a total of 0.
        others = np.isin(keys["strata"].codes, codes["strata"])
        others[used] = False
        for key in keys.values():
            others &= key.codes >= 0
        codes = {role: np.concatenate([codes[role], key.codes[others]]) for role, key in keys.items()}
    if "subject" in keys:
        _check_subjects(data, rows, labels)
    unit = codes.get("cluster", codes.get("subject", np.arange(len(codes.get("strata", ())))))
    if "strata" in keys:
        unit = codes["strata"].astype(np.int64) * (unit.max() + 1) + unit
    _, first, unit = np.unique(unit, return_index=True, return_inverse=True)
    if "subject" in keys and len(keys) > 1:
        _check_nesting(keys, codes["subject"][: len(used)], unit[: len(used)])
    by_group = np.split(unit, np.cumsum([len(own) for own in rows]))[:-1]
    orders = [np.argsort(units, kind="stable") for units in by_group]
    units = [each[order] for each, order in zip(by_group, orders, strict=True)]
    ordered = [own[order] for own, order in zip(rows, orders, strict=True)]
    if "strata" not in keys:
        return unstratified(units, len(first), labels, by_group="cluster" not in keys), ordered
    present, strata = np.unique(codes["strata"][first], return_inverse=True)
    return stratified(units, strata, [keys["strata"].label(code) for code in present], lonely), ordered


def _complete_codes(data: Dataset, role: str, used: Ints) -> Ints:
    key = data.keys[role]
    codes = key.codes[used]
    if (codes < 0).any():
        where = row_text(data.index, int(used[codes < 0].min()))
        raise DataError(f"The {role} column {key.name!r} is missing in {where}. Fill it in, or drop the row.")
    return codes


def _check_subjects(data: Dataset, rows: Sequence[Ints], labels: Sequence[str]) -> None:
    key = data.keys["subject"]
    for own, label in zip(rows, labels, strict=True):
        counts = np.bincount(key.codes[own])
        if counts.max() > 1:
            subject = int(counts.argmax())
            raise DataError(
                f"Subject {key.label(subject)!r} of {key.name!r} appears {counts[subject]} times in wave "
                f"{label!r}. Keep one row for each subject and wave, or use cluster= in place of subject=."
            )


def _check_nesting(keys: dict[str, Key], subject: Ints, unit: Ints) -> None:
    home = np.empty(subject.max() + 1, dtype=unit.dtype)
    home[subject] = unit
    if (moved := home[subject] != unit).any():
        outer = " or ".join(repr(key.name) for role, key in keys.items() if role != "subject")
        raise DataError(
            f"Subject {keys['subject'].label(int(subject[moved.argmax()]))!r} has more than one value of "
            f"{outer}. Give each subject the cluster and stratum in which it was first sampled."
        )
