"""Nominal covariates: each becomes dummies against its first category, in the model and in the data.

The column itself stays with the data, and the model keeps its text, so both give the fit again.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from lavaan_syntax import Model
from lavaan_syntax.model import Term
from pysemrobust.core.arrays import Ints
from pysemrobust.errors import DataError, ModelError, OptionError, listed, suggest
from pysemrobust.io.names import clean_text, spelt_as, syntactic_name
from pysemrobust.io.source import Source
from pysemrobust.options.checks import FitOptions
from pysemrobust.sample.group import in_group
from pysemrobust.sample.rows.dataset import Dataset, Key, row_text, value_text

#: A column with more categories than this is an amount or an identifier.
_MOST_CATEGORIES = 100


@dataclass(frozen=True, eq=False)
class Nominal:
    """A column's categories in order: as values, as users know them, and the dummies of all but the first."""

    name: str
    values: tuple[str, ...]
    labels: tuple[str, ...]
    dummies: tuple[str, ...]

    @classmethod
    def of(cls, key: Key) -> "Nominal":
        values = tuple(map(value_text, key.values))
        labels = [key.label(code) for code in range(len(values))]
        words = [
            re.sub(r"\.+", ".", syntactic_name(f"x.{clean_text(text)}"))[2:].strip(".") for text in labels
        ]
        if not all(words) or len(set(words)) < len(words):
            # Such as "A+" and "A-". The categories' numbers tell them apart.
            words = [f"{k}.{word}".strip(".") for k, word in enumerate(words, 1)]
        return cls(key.name, values, tuple(labels), tuple(f"{key.name}.{word}" for word in words[1:]))

    def position(self, category: object) -> int:
        """Of a category, given by its value or its label."""
        for known in (self.values, self.labels):
            if value_text(category) in known:
                return known.index(value_text(category))
        raise OptionError(f"{category!r} is none of the categories of {self.name!r}: {listed(self.labels)}.")

    def values_at(self, position: int) -> dict[str, float]:
        return {dummy: float(k == position) for k, dummy in enumerate(self.dummies, 1)}

    def codes(self, column: "pd.Series[Any]") -> Ints:
        """Each row's category, whichever of them occur in this column; −1 where it is missing."""
        codes, found = pd.factorize(column)
        places = []
        for code, value in enumerate(found):
            try:
                places.append(self.position(value) if str(value).strip() else -1)
            except OptionError as error:
                where = row_text(column.index, int((codes == code).argmax()))
                raise DataError(f"In {where}, {error}") from None
        by_row: Ints = np.array([*places, -1])[codes]
        return by_row


def nominal_covariates(data: Dataset | None) -> dict[str, Nominal]:
    return {} if data is None else {name: Nominal.of(key) for name, key in data.nominal.items()}


class WithDummies(Source):
    """A source in which the dummies of some nominal covariates are columns too."""

    def __init__(self, source: Source, coded: Mapping[str, Nominal]) -> None:
        vars(self).update(vars(source))
        self._source, self._coded = source, coded
        self._owners = {dummy: name for name, own in coded.items() for dummy in own.dummies}
        self.names = tuple(dict.fromkeys([*source.names, *self._owners]))

    def __contains__(self, name: str) -> bool:
        return name in self._owners or name in self._source

    def refuse_matrix(self, rows: int) -> None:
        self._source.refuse_matrix(rows)

    def read(self, columns: Iterable[str]) -> pd.DataFrame:
        stored = [*(self._owners.get(name, name) for name in columns), *self._coded]
        frame = self._source.read(stored).copy(deep=False)
        described = dict(frame.attrs.get("variable_labels", {}))
        for name, own in self._coded.items():
            codes = own.codes(frame[name])
            for k, dummy in enumerate(own.dummies, 1):
                frame[dummy] = np.where(codes < 0, np.nan, codes == k)
                described[dummy] = f"{described.get(name, name)}: {own.labels[k]} (vs {own.labels[0]})"
        frame.attrs = {**frame.attrs, "variable_labels": described}
        return frame


def with_dummies(model: Model, source: Source, options: FitOptions) -> tuple[Model, Source, dict[str, Key]]:
    """The model and the data with dummies for the covariates in `categorical=`, and those columns."""
    if not options.get("categorical"):
        return model, source, {}
    used = [part for name in model.observed for part in name.split(":")]
    names = list(dict.fromkeys(spelt_as(name, used) for name in options["categorical"] or ()))
    _check(names, used, options)
    frame = source.read(names)
    keys = {name: _key(frame, name) for name in names}
    coded = {name: Nominal.of(key) for name, key in keys.items()}
    widened = WithDummies(source, coded)
    for name, own in coded.items():
        for meant in (each for each in used if each.startswith(f"{name}.") and each not in widened):
            raise ModelError(f"{meant!r} is neither a column nor a dummy of {name!r}: {listed(own.dummies)}.")
        for dummy in (each for each in own.dummies if each in used and each in source):
            if not source.read([dummy])[dummy].astype(float).equals(widened.read([dummy])[dummy]):
                raise DataError(f"A dummy of {name!r} is named {dummy!r}, as a column is. Rename the column.")
    return _expanded(model, coded, used), widened, keys


def keeping(data: Dataset, keys: Mapping[str, Key]) -> Dataset:
    """The data with the nominal columns beside their dummies."""
    labels = {name: key.value_labels for name, key in keys.items() if key.value_labels}
    return replace(data, nominal=keys, value_labels={**data.value_labels, **labels}) if keys else data


def _check(names: list[str], used: list[str], options: FitOptions) -> None:
    ordered = options.get("ordered") or ()
    for name in names:
        if not any(each == name or each.startswith(f"{name}.") for each in used):
            raise OptionError(f"categorical= names {name!r}, which is not in the model.{suggest(name, used)}")
        if name == options.get("group"):
            raise ModelError(f"{name!r} is the group column, so it cannot be a variable of the model too.")
        if not isinstance(ordered, bool) and name in ordered:
            raise OptionError(f"{name!r} is in both categorical= and ordered=. Keep it in one.")


def _key(frame: pd.DataFrame, name: str) -> Key:
    """The categories that occur: in a categorical's own order, and otherwise sorted."""
    column = frame[name]
    blank = [value for value in column.dropna().unique() if isinstance(value, str) and not value.strip()]
    try:
        codes, values = pd.factorize(column.mask(column.isin(blank)) if blank else column, sort=True)
    except TypeError:
        raise DataError(f"The values of {name!r} must be all numbers or all text.") from None
    if len(values) < 2:
        raise DataError(f"{name!r} has fewer than two categories. Drop it from the model.")
    if len(values) > _MOST_CATEGORIES:
        raise DataError(f"{name!r} has {len(values)} values, too many for categorical=. Merge some.")
    return Key(name, codes, pd.Index(values), frame.attrs.get("value_labels", {}).get(name) or {})


def _expanded(model: Model, coded: Mapping[str, Nominal], used: Sequence[str]) -> Model:
    """A line that names a dummy itself takes the place of the one that its covariate would give."""
    written = {(term.block, term.lhs, term.op, term.rhs) for term in model.terms}
    for name in (name for own in coded.values() for name in own.dummies if name in model.latent):
        raise ModelError(f"A dummy is named {name!r}, as a factor is. Rename the factor.")
    for name in (name for name, own in coded.items() if not {name, *own.dummies}.intersection(used)):
        raise OptionError(f"categorical= names {name!r}, which is not in the model.")
    terms: list[Term] = []
    for term in model.terms:
        left, right = _spelt_out(term.lhs, coded), _spelt_out(term.rhs, coded)
        if (left, right) == ([term.lhs], [term.rhs]):
            terms.append(term)
            continue
        _check_term(term, left, right)
        for lhs, rhs in product(left, right):
            seen = (term.block, rhs, "~~", lhs) in written and term.op == "~~"
            if not seen and (term.block, lhs, term.op, rhs) not in written:
                written.add((term.block, lhs, term.op, rhs))
                terms.append(replace(term, lhs=lhs, rhs=rhs))
    return replace(model, terms=tuple(terms), source=model.source or str(model))


def _spelt_out(name: str, coded: Mapping[str, Nominal]) -> list[str]:
    choices = [coded[part].dummies if part in coded else (part,) for part in name.split(":")]
    return [":".join(each) for each in product(*choices)]


def _check_term(term: Term, left: list[str], right: list[str]) -> None:
    line = f"{term.lhs} {term.op} {term.rhs}".strip()
    if term.op not in ("~", "<~", "~~", "~1") or (term.op in ("~", "<~") and left != [term.lhs]):
        raise ModelError(
            f"categorical= is for covariates, and in '{line}' one is an outcome or an indicator. "
            "If it has two categories, or ordered ones, name it in ordered= instead."
        )
    if len(left) * len(right) > 1 and any(term.modifiers.label):
        raise ModelError(
            f"The label in '{line}' would hold the dummies' parameters equal. "
            f"Write them out, with a label each: {listed(right if len(right) > 1 else left)}."
        )


def require_categories(data: Dataset, rows: Sequence[Ints], labels: Sequence[str], model: Model) -> None:
    """Every category must occur among each group's fitted rows, unless groups have models of their own."""
    if model.block_labels:
        rows, labels = [np.concatenate(rows)], [""]
    for key in data.nominal.values():
        for own, label in zip(rows, labels, strict=True):
            counts = np.bincount(key.codes[own] + 1, minlength=len(key.values) + 1)[1:]
            if not counts.all():
                raise DataError(
                    f"Category {key.label(int(counts.argmin()))!r} of {key.name!r} has no usable rows"
                    f"{in_group(label)}. Merge it with another category, or drop its rows."
                )
