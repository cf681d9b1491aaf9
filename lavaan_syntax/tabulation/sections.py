"""The formulas of each group and level."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..model import Block, Model, Term
from .roles import Roles, find_roles, oriented

_UPPER_NAMES = ("2", "between")
_LOWER_NAMES = ("1", "within")


class Section(NamedTuple):
    """One group's formulas at one level, which is 0 in a single-level model.

    `later` marks a copy of the first group's text: lavaan treats each `group:` block as a first group.
    `above` holds, at level 1, the observed variables that are at level 2 as well.
    """

    group: int
    level: int
    terms: Sequence[Term]
    roles: Roles
    later: bool = False
    above: frozenset[str] = frozenset()


def written_sections(model: Model, thresholds: Mapping[str, int], order: Sequence[str] = ()) -> list[Section]:
    """The sections that the text has, by group and then by level."""
    terms: dict[int, list[Term]] = {}
    for term in model.terms:
        terms.setdefault(term.block, []).append(term)
    places = _places(model, terms)
    turned = {block: oriented(own, order) for block, own in terms.items()}
    sections = [
        Section(*places[block], own, find_roles(model, own, thresholds, order))
        for block, own in turned.items()
    ]
    for index, section in enumerate(sections):
        if section.level == 1:
            above = set(sections[index + 1].roles.variables.observed)
            sections[index] = section._replace(above=frozenset(above & {*section.roles.variables.observed}))
    return sections


def for_all_groups(model: Model, sections: list[Section], groups: int) -> list[Section]:
    """A text without `group:` blocks stands for every group."""
    if model.block_labels:
        return sections
    return [each._replace(group=g, later=g > 1) for g in range(1, groups + 1) for each in sections]


def _places(model: Model, filled: Mapping[int, Sequence[Term]]) -> dict[int, tuple[int, int]]:
    """The group and the level of each block that holds formulas."""
    if not any(block.kind == "level" for block in model.blocks):
        return {number: (max(number, 1), 0) for number in filled}
    first = model.blocks[0]
    if model.block_labels and first.kind != "group":
        raise model.error(
            first.offset, "'level:' blocks go inside 'group:' blocks; start with a 'group:' line"
        )
    groups: list[tuple[Block, list[Block]]] = [] if model.block_labels else [(first, [])]
    places = {}
    for number, block in enumerate(model.blocks, 1):
        if block.kind == "level":
            if number not in filled:
                mend = "give each level a model, such as the variances and covariances of its variables"
                raise model.error(block.offset, f"the block 'level: {block.label}' has no formula; {mend}")
            groups[-1][1].append(block)
            places[number] = (len(groups), len(groups[-1][1]))
        elif number in filled:
            message = "this formula is at no level; move it below a 'level:' line"
            raise model.error(filled[number][0].offset, message)
        elif any(block.label == header.label for header, _ in groups):
            raise model.error(block.offset, f"'group: {block.label}' comes twice; give each group one block")
        else:
            groups.append((block, []))
    for header, levels in groups:
        _check_levels(model, header, levels, groups[0][1])
    return places


def _check_levels(model: Model, header: Block, levels: list[Block], first: list[Block]) -> None:
    labels = [block.label for block in levels]
    for rank, block in enumerate(levels[:3]):
        if block.label in labels[:rank]:
            raise model.error(block.offset, f"'level: {block.label}' comes twice; give each level one block")
    if len(levels) > 2:
        raise model.error(levels[2].offset, "a third level is not supported; a model has one level or two")
    if len(levels) < 2:
        raise model.error(header.offset, "a two-level model needs two 'level:' blocks, in each group")
    if labels[0].lower() in _UPPER_NAMES and labels[1].lower() in _LOWER_NAMES:
        message = "the first block is the level within clusters, whatever its name"
        raise model.error(levels[0].offset, f"{message}; put 'level: {labels[1]}' first")
    if labels != [block.label for block in first]:
        raise model.error(levels[0].offset, "every group must have the same levels, in the same order")
