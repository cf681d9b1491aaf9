"""Labels that say in syntax which rows lavaan's parameter table holds equal.

In a table a label only names a row. Rows are equal through a line `.p2. == .p5.`, or else by sharing
their number in `free`.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..errors import ModelSyntaxError
from .cells import Record, fixed_value, name_of, number, text

PLABEL = re.compile(r"(?<![\w.])\.p[0-9]+\.(?![\w.])")


class Labels(NamedTuple):
    of_rows: list[str]
    renamed: dict[str, str]  # the new name of each old label and plabel
    notes: list[str]


def is_tie(line: Record) -> bool:
    """Whether lavaan wrote this constraint for a shared label."""
    plain = all(PLABEL.fullmatch(text(line, side)) for side in ("lhs", "rhs"))
    return text(line, "op") == "==" and plain and number(line, "user") != 1


def no_such_row(plabel: str) -> ModelSyntaxError:
    return ModelSyntaxError(f"the parameter table constrains {plabel}, which is none of its parameters")


def relabel(parameters: Sequence[Record], lines: Sequence[Record]) -> Labels:
    """One label for each set of equal rows, and for each row that a constraint uses."""
    labels = [text(row, "label") for row in parameters]
    plabels = [text(row, "plabel") or f".p{text(row, 'id') or n}." for n, row in enumerate(parameters, 1)]
    ties = [line for line in lines if is_tie(line)]
    links = [*(_by_lines(ties, plabels) if ties else _by_numbers(parameters)), *_fixed_alike(parameters)]
    sides = [text(line, side) for line in lines if not is_tie(line) for side in ("lhs", "rhs")]
    used, taken = set(PLABEL.findall(" ".join(sides))), {*labels, *sides}
    result = Labels([""] * len(parameters), {}, [])
    for members in _components(len(parameters), links):
        names = [labels[i] for i in members if labels[i] and not re.search(r"[~|]|^\.p[0-9]+\.$", labels[i])]
        label = next((name for name in names if name not in result.renamed), "")
        if names and not label:
            result.notes.append(f"rows share the label '{names[0]}', but no '==' row holds them equal")
        if not label and (len(members) > 1 or plabels[members[0]] in used):
            label = f"p{members[0] + 1}"
            while label in taken:
                label += "_"
        for index in members:
            result.of_rows[index] = label
        for name in (*names, *(plabels[index] for index in members)):
            result.renamed.setdefault(name, label)
    return result


def _by_lines(ties: Sequence[Record], plabels: Sequence[str]) -> Iterator[tuple[int, int]]:
    place = {plabel: index for index, plabel in reversed(list(enumerate(plabels)))}
    for line in ties:
        lhs, rhs = text(line, "lhs"), text(line, "rhs")
        if lhs not in place or rhs not in place:
            raise no_such_row(rhs if lhs in place else lhs)
        yield place[lhs], place[rhs]


def _by_numbers(parameters: Sequence[Record]) -> Iterator[tuple[int, int]]:
    """The ties of lavaan's `ceq.simple`. A `free` of only 0 and 1 numbers nothing."""
    numbers = [number(row, "free") for row in parameters]
    flags = set(numbers) <= {0, 1}
    first: dict[tuple[float, str], int] = {}
    for index, (row, free) in enumerate(zip(parameters, numbers, strict=True)):
        label = text(row, "label")
        if not free or (flags and not label):
            continue
        other = first.setdefault((free, label if flags else ""), index)
        if other != index and not (label and label == text(parameters[other], "label")):
            raise ModelSyntaxError(
                f"'{name_of(parameters[other])}' and '{name_of(row)}' have the same number in 'free'; "
                "number them apart, or give them one label to hold them equal"
            )
        yield other, index


def _fixed_alike(parameters: Sequence[Record]) -> Iterator[tuple[int, int]]:
    first: dict[tuple[str, float | None], int] = {}
    for index, row in enumerate(parameters):
        if text(row, "label") and not number(row, "free"):
            yield first.setdefault((text(row, "label"), fixed_value(row)), index), index


def _components(count: int, links: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
    """The sets of linked indices, each sorted, in the order of their first members."""
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for first, second in links:
        neighbours[first].append(second)
        neighbours[second].append(first)
    seen: set[int] = set()
    for root in range(count):
        members, pending = [], [root]
        while pending:
            index = pending.pop()
            if index not in seen:
                seen.add(index)
                members.append(index)
                pending += neighbours[index]
        if members:
            yield sorted(members)
