"""Equalities between rows: shared labels, `equal()` and `group_equal`."""

import re
from collections.abc import Iterator, Sequence

from ..errors import suggestion
from ..model import Model, parameter_name
from ..options import Settings
from ..tokens import clean
from .drafts import Draft


def tie_rows(model: Model, drafts: Sequence[Draft], settings: Settings) -> list[str]:
    """Give rows that are equal the same `tie` and the same status. Returns notes for the user."""
    partial = _partial_names(drafts, settings.group_partial)
    if settings.group_equal:
        _tie_groups(drafts, settings.group_equal, partial)
    notes = _tie_labels(model, drafts)
    classes: dict[str, list[Draft]] = {}
    for draft in drafts:
        if draft.tie and not draft.derived:
            classes.setdefault(draft.tie, []).append(draft)
    notes += [note for members in classes.values() if len(members) > 1 and (note := _equate(members))]
    if partial and settings.group_equal:
        notes += _idle_partial(drafts, settings.group_equal, partial)
    return notes


def _idle_partial(drafts: Sequence[Draft], kinds: frozenset[str], partial: set[str]) -> Iterator[str]:
    """Notes on the names in `group_partial` that let nothing differ."""
    named: dict[str, list[Draft]] = {}
    for draft in drafts:
        if draft.name in partial:
            named.setdefault(draft.name, []).append(draft)
    for name, rows in named.items():
        levels = len({row.level for row in rows})
        if not any(row.kind in kinds for row in rows):
            cause = "group_equal does not hold it equal"
        elif len({row.group for row in rows}) == 1:
            cause = "only one group has it"
        elif not any(row.free for row in rows) and len({(row.level, row.value) for row in rows}) == levels:
            cause = "it is fixed in every group; free it in the model, as with c(1, NA)* or c(0, NA)*"
        elif all(row.tie for row in rows) and len({(row.level, row.tie) for row in rows}) == levels:
            cause = "its label holds it equal; give each group its own, as in c(a1, a2)*"
        else:
            continue
        yield f"group_partial has no effect on '{name}': {cause}"


def _full_name(draft: Draft) -> str:
    """The name by which `equal()` refers to a row."""
    return draft.name + (f".g{draft.group}" if draft.group > 1 else "") + _level_suffix(draft)


def _level_suffix(draft: Draft) -> str:
    return ".l2" if draft.level == 2 else ""


def canonical(text: str) -> str:
    """A parameter's name as a user wrote it, in the one form in which names are compared."""
    name = "".join(clean(text).split())
    covariance = re.fullmatch(r"([^~]+)~~([^~]+?)((?:\.g[0-9]+)?(?:\.l2)?)", name)
    return parameter_name(covariance[1], "~~", covariance[2]) + covariance[3] if covariance else name


def _partial_names(drafts: Sequence[Draft], written: Sequence[str]) -> set[str]:
    names = {draft.name for draft in drafts} if written else set()
    wanted = {canonical(text): text for text in written}
    for name, text in wanted.items():
        if name not in names:
            raise ValueError(f"group_partial names '{text}', which is no parameter{suggestion(name, names)}")
    return set(wanted)


def _tie_groups(drafts: Sequence[Draft], kinds: frozenset[str], partial: set[str]) -> None:
    for draft in drafts:
        if draft.kind in kinds and draft.name not in partial:
            draft.tie = draft.name + _level_suffix(draft)


def _tie_labels(model: Model, drafts: Sequence[Draft]) -> list[str]:
    """A label overrides `group_equal`. One that names a parameter, as `equal()` does, joins it."""
    references = []
    for draft in drafts:
        if draft.label:
            draft.tie = draft.label
            if "~" in draft.label or "|" in draft.label or re.fullmatch(r"\.p[0-9]+\.", draft.label):
                draft.tie = canonical(draft.label)
                references.append(draft)
    if not references:
        return []
    notes: dict[str, None] = {}
    targets = {name: draft for draft in drafts for name in (_full_name(draft), draft.plabel)}
    for draft, name in [(draft, draft.tie) for draft in references]:
        offset, target = draft.term.offset if draft.term else 0, targets.get(name)
        if target is None:
            raise model.error(offset, f"'{draft.label}' is no parameter{suggestion(name, targets)}")
        if target.label and canonical(target.label) != name:
            note = f"'{draft.label}' has the label '{target.label}', so as in lavaan equal() misses it"
            notes[f"{note}; for an equality write {target.label}* in place of equal()"] = None
        else:
            draft.tie = target.tie = target.tie or name
    return list(notes)


def _equate(members: list[Draft]) -> str:
    """Rows tied to a fixed row take its value. Free ones without a label show the first's plabel."""
    fixed = [draft for draft in members if not draft.free]
    if not fixed:
        for draft in members:
            draft.label = draft.label or members[0].plabel
        return ""
    value, conflict = fixed[0].value, len({draft.value for draft in fixed}) > 1
    for draft in members:
        draft.fix(value)
    if conflict:
        return f"'{members[0].tie}' holds rows equal that are fixed at different values; all take {value}"
    return ""
