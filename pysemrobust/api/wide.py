"""What stacking wide data needs: each variable's columns by wave, the waves' order, and the labels."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

import pandas as pd

from pysemrobust.errors import DataError, OptionError
from pysemrobust.sample.rows.waves import text_order

_BY_MAPPING = "Give variables as a mapping from each name to its columns."


def wave_columns(variables: object, names: list[str], columns: list[str]) -> dict[str, dict[Hashable, str]]:
    """The columns of each of `names` by wave: as `variables` maps them, or else by their stem."""
    found: dict[str, dict[Hashable, str]] = {}
    for name in names:
        given = variables[name] if isinstance(variables, Mapping) else _with_stem(name, columns)
        if isinstance(given, str) or not isinstance(given, Mapping | Sequence) or not given:
            raise OptionError(f"{name!r} needs a list of columns, or a mapping from waves to columns.")
        found[name] = dict(given.items() if isinstance(given, Mapping) else enumerate(given, 1))
    if not isinstance(variables, Mapping):
        for column, count in Counter(c for by_wave in found.values() for c in by_wave.values()).items():
            if count > 1:
                raise DataError(f"The column {column!r} fits two stems. {_BY_MAPPING}")
    return found


def _with_stem(stem: str, columns: list[str]) -> dict[int, str]:
    pattern = re.compile(re.escape(stem) + r"([._]?)([0-9]+)")
    matches = [match for column in columns if (match := pattern.fullmatch(column))]
    if not matches:
        raise DataError(f"No column is named {stem!r} and a wave's number. {_BY_MAPPING}")
    by_wave = {int(match[2]): match[0] for match in matches}
    if len({match[1] for match in matches}) > 1 or len(by_wave) < len(matches):
        listed = ", ".join(match[0] for match in matches)
        raise DataError(f"The columns of {stem!r} are not named alike: {listed}. {_BY_MAPPING}")
    return by_wave


def waves_in_order(variables: Iterable[Iterable[Any]]) -> list[Any]:
    """The waves of all variables: as their values or names show, else as each variable lists its own."""
    given: TopologicalSorter[Any] = TopologicalSorter()
    waves: dict[Any, None] = {}
    for own in map(list, variables):
        waves |= dict.fromkeys(own)
        for at, wave in enumerate(own):
            given.add(wave, *own[:at])
    found = list(waves)
    if not any(isinstance(wave, str) for wave in found):
        with suppress(TypeError):
            return sorted(found)
    if (order := text_order([str(wave) for wave in found])) is not None:
        return [found[at] for at in order]
    try:
        return list(given.static_order())
    except CycleError:
        raise OptionError("The variables list their waves in different orders. List all by time.") from None


def long_labels(
    frame: pd.DataFrame, kept: list[str], columns: dict[str, dict[Hashable, str]]
) -> dict[Hashable, object]:
    """The labels of the columns kept, and those that all of a variable's waves agree on."""
    sources = {name: [name] for name in kept} | {name: list(c.values()) for name, c in columns.items()}
    attrs: dict[Hashable, object] = {}
    if weight := frame.attrs.get("weighted_by"):
        attrs["weighted_by"] = weight
    if by_column := frame.attrs.get("value_labels"):
        merged = {
            name: _agreed([by_column.get(column, {}) for column in own]) for name, own in sources.items()
        }
        attrs["value_labels"] = {name: labels for name, labels in merged.items() if labels}
    for kind in ("variable_labels", "measurement_levels"):
        if labels := frame.attrs.get(kind):
            attrs[kind] = {
                name: labels[first]
                for name, (first, *others) in sources.items()
                if first in labels and all(labels.get(other) == labels[first] for other in others)
            }
    return attrs


def _agreed(waves: list[Mapping[Any, str]]) -> dict[Any, str]:
    """The labels of the values that no two waves label differently."""
    pairs = dict.fromkeys(pair for labels in waves for pair in labels.items())
    counts = Counter(value for value, _ in pairs)
    return {value: text for value, text in pairs if counts[value] == 1}
