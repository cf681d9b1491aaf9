"""The rows to be scored, read and coded just as the fitted ones were."""

import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, Ints, blocks
from pysemrobust.errors import DataError, DataWarning, Note, OptionError, issue, suggest
from pysemrobust.io.names import spelt_as
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import Source, open_source
from pysemrobust.problem import Problem
from pysemrobust.problem.nominal import WithDummies, nominal_covariates
from pysemrobust.sample.contributions import Rows
from pysemrobust.sample.rows.dataset import Dataset, Key, parts, row_text, take_dataset, value_text
from pysemrobust.sample.rows.raw import ordinal_categories
from pysemrobust.sample.rows.spool import spool_dataset

#: The numbers read at a time from a file that the fit did not hold.
_CHUNK_CELLS = 500_000
#: The column that holds the groups of new rows, for a fit of sample moments.
_GROUP = "group"


class Scoring:
    """The fit's own rows, dropped ones included, or those of `newdata`."""

    def __init__(self, problem: Problem, newdata: object) -> None:
        self.problem, self.newdata, options = problem, newdata, problem.options
        self.column = options.get("group") or (_GROUP if len(problem.sample.groups) > 1 else None)
        if "sample_cov" in options:
            if newdata is None:
                raise OptionError("A fit of sample_cov= has no rows to score. Give them as newdata.")
            if options.get("std_ov"):
                raise OptionError("Factor scores from sample_cov= do not go with std_ov=True.")
            if problem.plan.correlation or problem.plan.ordinal:
                raise OptionError("Factor scores from sample_cov= do not go with correlation= or sample_th=.")
            if not problem.table.meanstructure:
                raise OptionError("Factor scores from sample_cov= need sample_mean= and meanstructure=True.")
        self.data = self._fitted if newdata is None else self._read()
        self.owners = self._owners(self.data)

    def blocks(self, g: int) -> Iterator[tuple[Ints, Floats]]:
        """A group's rows in blocks: their positions in the data, and their values as (variables, cases)."""
        positions, names = np.flatnonzero(self.owners == g), self.problem.sample.groups[g].names
        if not len(positions):
            return
        rows = self.data.take(positions, names)
        rescaled = self.problem.options.get("std_ov") or self.problem.plan.correlation
        centre, unit = self._units(g) if rescaled else (0.0, 1.0)
        for part in blocks(len(positions), len(names) // 4):
            raw = rows[:, part]
            values = (raw - centre) / unit
            for j, name in enumerate(names):
                if name in self._categories:
                    values[j] = self._coded(name, raw[j], positions[part])
            yield positions[part], values

    @cached_property
    def _categories(self) -> dict[str, Floats]:
        """The values of each ordinal variable's fitted categories."""
        groups, table = self.problem.sample.groups, self.problem.table
        names = list(
            dict.fromkeys(name for g in range(len(groups)) for name in table.variables(g + 1).ordinal)
        )
        return ordinal_categories(self._fitted, [group.positions for group in groups], names) if names else {}

    def _coded(self, name: str, values: Floats, positions: Ints) -> Floats:
        """An ordinal variable's categories, numbered from 0."""
        categories = self._categories[name]
        known = np.isin(values, categories)
        if (strange := ~known & ~np.isnan(values)).any():
            levels, first = self._fitted.levels.get(name), int(strange.argmax())
            found, *fitted = (
                levels[int(v) - 1] if levels else value_text(v) for v in (values[first], *categories)
            )
            text = (
                f"{name!r} is {found!r} in {row_text(self.data.index, int(positions[first]))}, which is none "
                f"of the fitted categories: {', '.join(fitted)}."
            )
            if self.newdata is not None:
                raise DataError(text)
            issue([Note(f"{text} The fit dropped such rows, and they are scored without it.", DataWarning)])
        return np.where(known, np.searchsorted(categories, values), np.nan)

    def _units(self, g: int) -> tuple[Floats, Floats]:
        """The origins and units that standardising gave the variables of a group's fitted rows."""
        group = self.problem.sample.groups[g]
        mean, sd = _mean_and_sd(self._fitted.take(group.positions, group.names))
        fitted_mean, fitted_sd = _mean_and_sd(group.rows)
        return mean - fitted_mean * sd / fitted_sd, sd / fitted_sd

    @cached_property
    def _fitted(self) -> Dataset:
        """The fit's own data. A file that was fitted in chunks is read again, in chunks."""
        problem = self.problem
        if problem.data is not None:
            return problem.data
        source = self._source(problem.path)
        roles, variables = self._columns(source)
        chunks = source.chunks([*variables, *roles.values()], _CHUNK_CELLS // len(variables) + 1)
        data = spool_dataset(chunks, problem.model.observed, roles)
        if any(group.positions.max() >= len(data.index) for group in problem.sample.groups):
            raise DataError(f"{problem.path} has lost rows since it was fitted. Fit it again.")
        return data

    def _read(self) -> Dataset:
        source = self._source(self.newdata)
        roles, variables = self._columns(source)
        frame = self._recoded(source.read([*variables, *roles.values()]), variables)
        return take_dataset(frame, self.problem.model.observed, roles, False)

    def _columns(self, source: Source) -> tuple[dict[str, str], list[str]]:
        """The group's column by its role, and the columns of the model's variables."""
        known = set(source.names)
        if self.column is not None and self.column not in source:
            labels = ", ".join(group.label for group in self.problem.sample.groups)
            raise DataError(f"The rows to score need a column {self.column!r} with their group: {labels}.")
        source.mark_identifiers([] if self.column is None else [self.column])
        variables = dict.fromkeys(part for name in self.problem.model.observed for part in parts(name, known))
        return {} if self.column is None else {"group": self.column}, list(variables)

    def _source(self, data: object) -> Source:
        """The fit's missing codes apply to any data, and its other reading options to a file of its kind."""
        options, path = self.problem.options, self.problem.path
        alike = isinstance(data, str | os.PathLike) and path is not None and Path(data).suffix == path.suffix
        reading = {
            name: value for name, value in options.items() if alike and name in ReadOptions.__annotations__
        }
        codes, coded = options.get("na_values"), nominal_covariates(self.problem.data)
        if isinstance(codes, Mapping):
            used = {part for name in self.problem.model.observed for part in (name, *name.split(":"))}
            used.update(coded)
            codes = {
                name: value
                for name, value in codes.items()
                if spelt_as(name, used) in used or name == self.column
            }
        source = open_source(data, **cast(ReadOptions, reading | {"na_values": codes}))
        return WithDummies(source, coded) if coded else source

    def _recoded(self, frame: pd.DataFrame, variables: list[str]) -> pd.DataFrame:
        """Categories get the numbers that they had in the fit, whichever of them occur here."""
        levels = {} if self.problem.data is None else self.problem.data.levels
        frame = frame.copy(deep=False)
        for name in variables:
            if name in levels:
                codes, found = pd.factorize(frame[name])
                ranks = pd.Index(levels[name]).get_indexer(pd.Index([value_text(value) for value in found]))
                if (ranks < 0).any():
                    code = int(ranks.argmin())
                    where = row_text(frame.index, int((codes == code).argmax()))
                    raise DataError(
                        f"{name!r} is {value_text(found[code])!r} in {where}, "
                        f"which is none of the fitted categories: {', '.join(levels[name])}."
                    )
                frame[name] = np.append(ranks + 1.0, np.nan)[codes]
            elif isinstance(frame[name].dtype, pd.CategoricalDtype):
                frame[name] = frame[name].astype(object)
        return frame

    def _owners(self, data: Dataset) -> Ints:
        """Each row's group; −1 if it has none, or one that the fit left out."""
        if (key := data.keys.get("group")) is None:
            return np.zeros(len(data.index), dtype=np.intp)
        known, owners = self._group_names, []
        for code in range(len(key.values)):
            found = [known[name] for name in _spellings(key, code) if name in known]
            if not found and self.newdata is not None:
                where = row_text(data.index, int((key.codes == code).argmax()))
                raise DataError(
                    f"{key.name!r} is {key.label(code)!r} in {where}, "
                    f"which is no group of the fit.{suggest(key.label(code), known)}"
                )
            owners.append(found[0] if found else -1)
        by_row: Ints = np.array([*owners, -1])[key.codes]
        return by_row

    @cached_property
    def _group_names(self) -> dict[str, int]:
        """The fitted groups, by value and by label."""
        groups = self.problem.sample.groups
        if "sample_cov" in self.problem.options:
            return {group.label: g for g, group in enumerate(groups)}
        key = self._fitted.keys["group"]
        owner = {int(key.codes[group.positions[0]]): g for g, group in enumerate(groups)}
        names: dict[str, int] = {}
        for rank in (1, 0):
            names |= {_spellings(key, code)[rank]: owner.get(code, -1) for code in range(len(key.values))}
        return names


def _mean_and_sd(rows: Rows) -> tuple[Floats, Floats]:
    """Of each variable's observed values, as columns."""
    pieces = list(blocks(rows.shape[1], rows.shape[0]))
    counts = np.sum([np.isfinite(rows[:, part]).sum(axis=1) for part in pieces], axis=0)[:, None]
    mean = np.sum([np.nansum(rows[:, part], axis=1) for part in pieces], axis=0)[:, None] / counts
    squares = np.sum([np.nansum((rows[:, part] - mean) ** 2, axis=1) for part in pieces], axis=0)[:, None]
    return mean, np.sqrt(squares / counts)


def _spellings(key: Key, code: int) -> tuple[str, str]:
    return value_text(key.values[code]), key.label(code)
