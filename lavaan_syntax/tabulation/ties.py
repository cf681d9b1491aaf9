"""Equalities between rows: shared labels, `equal()` and `group_equal`."""

import re
from collections.abc import Sequence

from ..errors import suggestion
from ..model import Model, parameter_name
from ..options import Settings
from ..tokens import clean
from .defaults import Draft


def tie_rows(model: Model, drafts: Sequence[Draft], settings: Settings) -> list[str]:
    """Give rows that are equal the same `tie` and the same status. Returns notes for the user."""
    partial = _partial_names(drafts, settings.group_partial)
    if settings.group_equal:
        _tie_groups(drafts, settings.group_equal, partial)
    _tie_labels(model, drafts)
    classes: dict[str, list[Draft]] = {}
    for draft in drafts:
        if draft.tie:
            classes.setdefault(draft.tie, []).append(draft)
    return [note for members in classes.values() if len(members) > 1 and (note := _equate(members))]


def _name(draft: Draft) -> str:
    return parameter_name(draft.lhs, draft.op, draft.rhs)


def _full_name(draft: Draft) -> str:
    """The name by which `equal()` refers to a row."""
    return _name(draft) + (f".g{draft.group}" if draft.group > 1 else "")


def _canonical(text: str) -> str:
    name = "".join(text.split())
    covariance = re.fullmatch(r"([^~]+)~~([^~]+?)(\.g[0-9]+)?", name)
    return parameter_name(covariance[1], "~~", covariance[2]) + (covariance[3] or "") if covariance else name


def _partial_names(drafts: Sequence[Draft], written: Sequence[str]) -> set[str]:
    names = {_name(draft) for draft in drafts} if written else set()
    wanted = {_canonical(clean(text)): text for text in written}
    for name, text in wanted.items():
        if name not in names:
            raise ValueError(f"group_partial names '{text}', which is no parameter{suggestion(name, names)}")
    return set(wanted)


def _tie_groups(drafts: Sequence[Draft], kinds: frozenset[str], partial: set[str]) -> None:
    for draft in drafts:
        if draft.kind in kinds and (name := _name(draft)) not in partial:
            draft.tie = name


def _tie_labels(model: Model, drafts: Sequence[Draft]) -> None:
    """A label overrides `group_equal`. One that names a parameter, as `equal()` does, joins it."""
    references = []
    for draft in drafts:
        if draft.label:
            draft.tie = draft.label
            if "~" in draft.label or "|" in draft.label or re.fullmatch(r"\.p[0-9]+\.", draft.label):
                draft.tie = _canonical(draft.label)
                references.append(draft)
    if not references:
        return
    targets = {name: draft for draft in drafts for name in (_full_name(draft), draft.plabel)}
    for draft, name in [(draft, draft.tie) for draft in references]:
        offset, target = draft.term.offset if draft.term else 0, targets.get(name)
        if target is None:
            raise model.error(offset, f"'{draft.label}' is no parameter{suggestion(name, targets)}")
        if target.label and _canonical(target.label) != name:
            raise model.error(offset, f"'{draft.label}' has the label '{target.label}'; use that label here")
        draft.tie = target.tie = target.tie or name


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
    return (
        f"'{members[0].tie}' holds rows equal that are fixed at different values; all take {value}" * conflict
    )
