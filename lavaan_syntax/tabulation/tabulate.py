"""A model and its options to a parameter table."""

import math
from collections.abc import Iterator, Sequence
from typing import Unpack

from ..limits import MAX_ROWS
from ..model import NO_MODIFIERS, Model
from ..options import Settings, TableOptions, checked, without_defaults
from ..table import ParameterTable, Row
from .constraints import constraint_rows
from .defaults import row_bound, section_drafts
from .drafts import Draft
from .effects import code_integers, effect_rows, zero_markers
from .sections import Section, for_all_groups, written_sections
from .ties import canonical, tie_rows


def parameter_table(
    model: Model, groups: int = 1, meanstructure: bool = False, **options: Unpack[TableOptions]
) -> ParameterTable:
    """lavaan's parameter table for a model, by default as `sem` makes it.

    Args:
        model: What `parse` or `model_from_rows` gave.
        groups: The number of groups. A model with `group:` blocks must have one for each.
        meanstructure: Whether to add intercepts. Levels, ordinal variables and written intercepts imply it.
        options: lavaan's switches in snake case, which `TableOptions` lists.

    Returns:
        The table, with `notes` on whatever is legal but probably not meant.

    Raises:
        ModelSyntaxError: For a fault of the model, with its line.
        ValueError: For a bad option.

    Examples:
        >>> from lavaan_syntax import parameter_table, parse
        >>> parameter_table(parse("f =~ y1 + y2 + y3"), groups=2, group_equal=["loadings"]).free_count
        10
    """
    if not isinstance(model, Model):
        raise TypeError(f"expected a Model, not {type(model).__name__}; call parse() on the text first")
    if groups not in range(1, MAX_ROWS):
        raise ValueError(f"groups must be a positive whole number, not {groups!r}")
    groups = int(groups)
    settings = checked({"meanstructure": meanstructure, **options})
    _check_model(model, groups)
    if model.from_table:
        settings = without_defaults(settings)
    sections = _sections(model, settings, groups)
    settings, notes = _implied(model, settings, sections)
    partial = frozenset(map(canonical, settings.group_partial))
    parts = [section_drafts(model, section, settings, partial) for section in sections]
    integers = bool(settings.effect_coding) and not sections[0].level and all(map(_all_ordinal, sections))
    if "intercepts" not in settings.effect_coding:
        # With the factor's mean at 0, a binary item's fixed threshold would force a majority of lows.
        integers = integers and not any(1 in section.roles.thresholds.values() for section in sections)
    levels = len(sections) // groups
    for index, (section, part) in enumerate(zip(sections, parts, strict=True)):
        if integers:
            code_integers(part, section.roles, settings.parameterization == "delta")
        if settings.marker_int_zero:
            zero_markers(part, section, parts[index % levels] if section.later else part)
    drafts = [draft for part in parts for draft in part]
    for number, draft in enumerate(drafts, 1):
        draft.plabel = f".p{number}."
    notes += _label_notes(model, settings, groups)
    notes += tie_rows(model, drafts, settings)
    if not model.from_table:
        notes += _idle_lines(drafts)
    coded = parts if settings.effect_coding else []
    effects = [row for part in coded for row in effect_rows(part, settings.effect_coding, integers)]
    rows, free_count = _numbered(drafts)
    if model.constraints:
        _refuse_derived_labels(model, drafts)
        rows += constraint_rows(model.source, model.constraints, rows)
    variables = tuple(section.roles.variables for section in sections)
    return ParameterTable(
        (*rows, *effects), groups, free_count, settings.meanstructure, (*model.notes, *notes), variables
    )


def _check_model(model: Model, groups: int) -> None:
    for feature, offset in model.unsupported_offsets().items():
        if feature in ("rv()", "prior()"):
            raise model.error(offset, f"models with '{feature}' are not supported")
    headers = [block for block in model.blocks if block.kind == "group"]
    if model.from_table and (stated := len(headers) or 1) != groups:
        raise ValueError(f"the parameter table has {stated} group(s), not {groups}; give rows for each group")
    if headers and len(headers) != groups:
        message = f"the model has {len(headers)} 'group:' block(s) for {groups} group(s)"
        raise model.error(headers[-1].offset, f"{message}; give each group one block")
    for term in model.terms:
        for vector in () if term.modifiers is NO_MODIFIERS else term.modifiers:
            if len(vector) > 1 and len(vector) != groups:
                message = f"this modifier has {len(vector)} elements for {groups} group(s)"
                raise model.error(term.offset, f"{message}; give one for each group")


def _sections(model: Model, settings: Settings, groups: int) -> list[Section]:
    written = written_sections(model, settings.thresholds, settings.variable_order)
    copies = 1 if model.block_labels else groups
    if copies * sum(row_bound(section.terms, section.roles) for section in written) > MAX_ROWS:
        raise model.error(model.terms[-1].offset, f"the model has more than {MAX_ROWS:,} parameters")
    return for_all_groups(model, written, groups)


def _all_ordinal(section: Section) -> bool:
    return 0 < len(section.roles.thresholds) == len(section.roles.variables.observed)


def _implied(model: Model, settings: Settings, sections: Sequence[Section]) -> tuple[Settings, list[str]]:
    """The settings with what the model and the other options entail, and notes on that."""
    equal, notes = settings.group_equal, []
    ordinal, grouped = any(section.roles.thresholds for section in sections), sections[-1].group > 1
    if "composite.loadings" in equal:  # lavaan 0.6's name
        equal |= {"composite.weights"}
    if settings.marker_int_zero:
        settings = settings._replace(meanstructure=True, int_ov_free=True, int_lv_free=False)
    if ordinal and grouped and "intercepts" in equal and "thresholds" not in equal:
        equal |= {"thresholds"}
        notes.append(
            "group_equal has 'intercepts', so the thresholds of ordinal variables are held equal too. lavaan "
            "leaves them free, and cannot then identify the factor means. "
            "Add 'thresholds' to get one model in both"
        )
    if model.block_labels and (
        equal & {"intercepts", "thresholds"} or (settings.std_lv and "loadings" in equal)
    ):
        notes.append(
            "with 'group:' blocks, group_equal frees no factor mean, variance or scale in the later groups; "
            "free them in their blocks, as in 'f ~ NA*1'"
        )
    means = settings.meanstructure or settings.conditional_x or ordinal or model.has_intercepts
    means = means or sections[0].level > 0 or (grouped and not equal.isdisjoint(("intercepts", "means")))
    return settings._replace(meanstructure=means, group_equal=equal), notes


def _label_notes(model: Model, settings: Settings, groups: int) -> Iterator[str]:
    labelled = [term for term in model.terms if len(term.modifiers.label) == 1]
    if not labelled:
        return
    labels = dict.fromkeys(str(term.modifiers.label[0]) for term in labelled)
    if groups > 1 and not model.block_labels and not settings.group_equal:
        listed = ", ".join(list(labels)[:5]) + (", ..." if len(labels) > 5 else "")
        yield f"a single label ({listed}) holds its parameter equal in all groups; c(a1, a2) lets it differ"
    variables = {*model.observed, *model.latent}
    for label in labels:
        if label in variables:
            yield f"'{label}' is both a label and a variable; for a product of variables write '{label}:z'"


def _idle_lines(drafts: Sequence[Draft]) -> list[str]:
    """Notes on what the text says to no effect."""
    notes = []
    for draft in drafts:
        if draft.term is None:
            continue
        line = f"'{draft.lhs} {draft.op} {draft.rhs}'"
        if draft.derived and draft.op == "~~":
            notes.append(
                f"the line {line} is ignored: in the delta parameterisation an ordinal variable's residual "
                "variance follows from its scale factor. Use parameterization='theta'"
            )
        elif draft.derived and not draft.free:
            notes.append(
                f"the line {line} is ignored: in the theta parameterisation a scale factor follows from the "
                "residual variance. Use parameterization='delta'"
            )
    free = {draft.term for draft in drafts if draft.free}
    for draft in drafts:
        if (math.isfinite(draft.lower) or math.isfinite(draft.upper)) and draft.term not in free:
            notes.append(f"the bound on '{draft.name}' has no effect, as that is fixed; free it with NA*")
    return list(dict.fromkeys(notes))


def _refuse_derived_labels(model: Model, drafts: Sequence[Draft]) -> None:
    """An expression would take a derived row for a constant: with no sampling error, and not to be moved."""
    derived = {name: d for d in drafts if d.derived and not d.free for name in (d.label, d.plabel)}
    for line in model.constraints:
        for name, offset in line.name_offsets:
            if row := derived.get(name):
                mend = f"use parameterization='{'theta' if row.op == '~~' else 'delta'}'"
                raise model.error(offset, f"'{name}' names '{row.name}', which is no parameter here; {mend}")


def _numbered(drafts: Sequence[Draft]) -> tuple[list[Row], int]:
    numbers: dict[str | int, int] = {}
    rows = []
    for index, d in enumerate(drafts):
        free = numbers.setdefault(d.tie or index, len(numbers) + 1) if d.free else 0
        place, values = (d.lhs, d.op, d.rhs, d.group), (free, d.value, d.start, d.lower, d.upper)
        marks = (d.label, d.plabel, d.term is not None, d.exo)
        rows.append(Row._make((*place, *values, *marks, None, d.efa, d.level)))
    return rows, len(numbers)
