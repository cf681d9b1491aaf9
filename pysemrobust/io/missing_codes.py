"""Numbers such as -99 that stand for a missing value: those declared, and those suspected."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pysemrobust.errors import DataWarning, Note, OptionError, listed

_NINES = [10**digits - below for digits in range(2, 10) for below in (1, 2, 3)]
_REPEATED = [digit * ones for digit in (6, 7, 8) for ones in (11, 111, 1111)]
_HIGH_CODES = frozenset([*_NINES, *_REPEATED, 99.9, 99.99, 999.9, 999.99])
_LOW_CODES = frozenset([-7, -8, -9, *(-code for code in _HIGH_CODES)])
#: Where a scale ends at 5 or so, surveys give these single digits to the answers that are not on it.
_DIGIT_CODES = frozenset([7, 8, 9])
_NO_ANSWER = re.compile(
    r"\b(do(n['’´`]?t| not|es not|esn['’]?t) know|refus(ed|al|é|e to answer)|declined? to (answer|say|state)"
    r"|no (answer|response|reply|data)|non-?response|(valid|legitimate) skip|inapplicable"
    r"|(prefer|rather) not (to )?(say|answer)"
    r"|not (applicable|answered|asked|ascertained|available|stated|reported|known|in universe)"
    r"|can(['’]?t| ?not) (choose|say|remember)|wei(ß|ss) nicht|keine angabe|verweigert|fehlend"
    r"|ne sai[st] pas|sans réponse|no sabe|no contesta|não sabe|non s[ao]|non risponde|weet (ik |het )?niet"
    r"|vet (ikke|ej|inte)|nie wiem|не знаю|затрудняюсь)\b"
    r"|^\W*(dk|rf|na|n/a|n\.a|k\.a|dk/(na|rf|ref)|ns/nc|nsp|iap|nap|niu|refus)\W*$"
    r"|^\W*(declined|unknown|skip(ped)?)\W*$"
    r"|^\W*((user|system)[- ])?missing( (value|data|by design))?\s*($|[^\w ])",
    re.IGNORECASE,
)
#: These are an answer in the middle of a scale, and none beyond its ends.
_NO_VIEW = re.compile(r"\b(not sure|unsure|undecided|no opinion|does(n['’]?t| not) apply$)", re.IGNORECASE)
_FILL = ", and drop those rows or fill them in"


@dataclass(frozen=True)
class Codes:
    """The codes of one column, as text and, where they are numbers, as numbers."""

    words: frozenset[str] = frozenset()
    numbers: frozenset[float] = frozenset()

    @classmethod
    def of(cls, codes: object) -> Self:
        """Take one code or several; "-99" and -99 are the same code."""
        words, numbers = set(), set()
        for code in codes if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]:
            if isinstance(code, bool) or not isinstance(code, str | Real):
                raise OptionError(f"na_values= takes numbers or text, not {code!r}.")
            words.add(str(code).strip())
            try:
                number = float(code.replace(",", ".") if isinstance(code, str) else code)
            except (ValueError, OverflowError):
                continue
            numbers.add(number)
            if number.is_integer():
                words.add(str(int(number)))
            elif isfinite(number):
                # Stata stores -99.9 in single precision by default.
                numbers.add(float(np.float32(number)))
        return cls(frozenset(words), frozenset(numbers))

    def blank(self, column: "pd.Series[Any]") -> "pd.Series[Any]":
        """Return the column with these codes made missing."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = self.words | self.numbers
            return column.cat.remove_categories([c for c in column.cat.categories if c in codes])
        if pd.api.types.is_bool_dtype(column.dtype):
            return column
        if pd.api.types.is_numeric_dtype(column.dtype):
            found = np.isin(column.to_numpy(dtype=float, na_value=np.nan), list(self.numbers))
        else:
            found = column.astype(object).isin(self.words | self.numbers).to_numpy()
        return column.mask(found).infer_objects() if found.any() else column


def declared_codes(na_values: object) -> dict[str | None, Codes]:
    """Return the option `na_values` by column; the key None stands for every column."""
    if na_values is None:
        return {}
    if not isinstance(na_values, Mapping):
        return {None: Codes.of(na_values)}
    return {str(name): Codes.of(codes) for name, codes in na_values.items()}


def suspected_codes(
    values: NDArray[np.floating[Any]],
    names: Sequence[str],
    labels: Mapping[str, Mapping[Any, str]] | None = None,
    *,
    levels: Mapping[str, Sequence[str]] | None = None,
    fill: bool = False,
) -> list[Note]:
    """Return a warning for each value that its label, or its distance from the rest, shows to be no answer.

    `values` is n × p and may hold NaN. A column with `levels` holds their ranks, from 1. `fill` says that the
    columns may have no gaps, so that declaring a code is only half the mend.
    """
    if not values.size:
        return []
    labels, levels, then = labels or {}, levels or {}, _FILL if fill else ""
    lows, highs = np.fmin.reduce(values, axis=0).tolist(), np.fmax.reduce(values, axis=0).tolist()
    labelled: dict[tuple[tuple[str, str], ...], list[str]] = {}
    distant: dict[float, list[str]] = {}
    for index, (name, low, high) in enumerate(zip(names, lows, highs, strict=True)):
        column = values[:, index]
        found = _labelled_codes(
            column, dict(enumerate(levels[name], 1)) if name in levels else labels.get(name, {})
        )
        if found:
            pairs = tuple(
                (repr(text) if name in levels else f"{code:.10g}", text) for code, text in found.items()
            )
            labelled.setdefault(pairs, []).append(name)
        for code, typical in ((low, _LOW_CODES), (high, _HIGH_CODES)):
            if code in typical and code not in found and _stands_apart(column, code):
                distant.setdefault(code, []).append(name)
    texts = [_labelled_text(pairs, columns, then) for pairs, columns in labelled.items()]
    texts += [
        f"{code:.10g} lies far from the other values of {listed(columns, 5)}, and looks like a missing code. "
        f"If it is one, set na_values=[{code:.10g}]{then}."
        for code, columns in distant.items()
    ]
    return [Note(text, DataWarning) for text in texts]


def suspected_keys(
    codes: NDArray[np.integer[Any]],
    values: "pd.Index[Any]",
    name: str,
    labels: Mapping[Any, str],
    *,
    fill: bool,
) -> list[Note]:
    """The same for a column that sorts the rows, such as the cluster. `codes` index its distinct `values`."""
    if isinstance(values, pd.CategoricalIndex):
        values = values.astype(values.categories.dtype)
    if values.dtype.kind in "fiu":
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        # The numbers of groups and clusters are arbitrary, so a gap below a labelled one shows nothing.
        telling = {value: text for value, text in labels.items() if _NO_ANSWER.search(str(text))}
        return suspected_codes(np.append(numbers, np.nan)[codes][:, None], [name], {name: telling}, fill=fill)
    then = _FILL if fill else ""
    spellings = [f"{code:.10g}" for code in _LOW_CODES]
    return [
        Note(
            f"{values[code]!r} in {name} looks like a missing code. If it is one, set "
            f"na_values=[{values[code]!r}]{then}.",
            DataWarning,
        )
        for code in np.flatnonzero(values.isin(spellings)).tolist()
        if (codes == code).any()
    ]


def _labelled_text(pairs: Sequence[tuple[str, str]], columns: Sequence[str], then: str) -> str:
    shown = " and ".join(code if code == repr(text) else f"{code} ({text!r})" for code, text in pairs)
    codes, others = ", ".join(code for code, _ in pairs), ", likewise for the others" if columns[1:] else ""
    return (
        f"In {listed(columns, 5)}, {shown} may stand for a missing value, but is used as a real one. "
        f"To make it missing, set na_values={{{columns[0]!r}: [{codes}]}}{others}{then}."
    )


def _labelled_codes(column: NDArray[np.floating[Any]], labels: Mapping[Any, str]) -> dict[float, str]:
    """Return the labelled values of a column that seem to be no answers."""
    labels = {value: str(text) for value, text in labels.items() if isinstance(value, Real)}
    if not labels:
        return {}
    present = set(np.unique(column[~np.isnan(column)]).tolist())
    codes = {value for value, text in labels.items() if _NO_ANSWER.search(text)}
    views = {value for value, text in labels.items() if _NO_VIEW.search(text)}
    answers = (present | labels.keys()) - codes - views
    if len(answers) > 1:
        codes |= {value for value in views if not min(answers) < value < max(answers)}
    # In any language, typical codes are suspect if a gap parts them from a scale of consecutive numbers.
    typical = answers & (_DIGIT_CODES | _HIGH_CODES | _LOW_CODES)
    scale = answers - typical
    if len(scale) > 1 and max(scale) - min(scale) == len(scale) - 1:
        apart = typical.isdisjoint([min(scale) - 1, max(scale) + 1])
        codes |= {value for value in typical & labels.keys() if apart and not re.search(r"\d", labels[value])}
    return {value: labels[value] for value in sorted(codes & present)}


def _stands_apart(column: NDArray[np.floating[Any]], code: float) -> bool:
    """Tell whether the gap between a code and the other values is wider than their spread explains."""
    sign = np.sign(code)
    typical = _HIGH_CODES if code > 0 else _LOW_CODES
    # Codes come in families (97, 98, 99; -9 with -99), which must not hide one another.
    family = [other for other in typical if abs(other) <= abs(code)]
    others = sign * column[np.isfinite(column) & ~np.isin(column, family)]
    if others.size < 5 or others.min() == others.max():
        return False
    gap, spread = abs(code) - others.max(), np.ptp(others)
    repeated = np.count_nonzero(column == code) > 1
    lone_negative = code < 0 and others.max() <= 0 and gap >= 7 and (repeated or code <= -99)
    return bool(lone_negative or gap > spread * (0.25 if repeated and abs(code) >= 99 else 1))
