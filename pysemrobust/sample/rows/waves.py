"""The order in time of a panel's waves."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import pandas as pd

from pysemrobust.errors import DataWarning, Note, listed

_MONTHS = "january february march april may june july august september october november december"
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth"
#: The stages of a study, in their order.
_STAGES = (
    r"screening",
    r"base ?(line)?|bl",
    r"(pre|prä) ?(test|treatment|intervention)?|before|vorher|start|initial",
    r"mid ?(test|line|treatment)?|during|interim",
    r"post ?(test|treatment|intervention)?|after|nachher|end ?(line)?",
    r"follow ?up|fu",
)
_DAYS = {"d(ays?)?": 1, "w(ee)?ks?": 7, "m(o|onths?)": 30.4375, "y(ea)?rs?": 365.25}
_CLOCKS = ("", " %H:%M", " %H:%M:%S")
#: The sign of a number is told from a hyphen, as in wave-1, by what stands before it.
_NUMBER = re.compile(r"((?:(?<![\w.])-)?\d+(?:\.\d+)?)")
_YEARS = range(1800, 2200)


def wave_order(
    values: "pd.Index[Any]", labels: Mapping[Any, str], name: str, mend: str
) -> tuple[list[int], list[Note]]:
    """The positions of a column's distinct values from the first wave to the last, and any doubt of it.

    Numbers and dates have their own order, and categories theirs unless it is only the alphabet's. Text is
    read for its order; failing that it is sorted. `mend` is a sentence on how to set the order.
    """
    if isinstance(values, pd.CategoricalIndex) and not _has_own_order(values.dtype):
        values = values.astype(values.categories.dtype)
    texts = [str(labels.get(value, value)) for value in values]
    if isinstance(values, pd.CategoricalIndex) or not any(isinstance(value, str) for value in values):
        with suppress(TypeError):
            order: list[int] = values.argsort().tolist()
            # Stata's encode numbers text by the alphabet, which makes "post" 1 and "pre" 2.
            shown = [texts[at] for at in order]
            worded = bool(labels) or any(isinstance(value, str) for value in values)
            if worded and shown == sorted(shown) and text_order(texts) not in (None, order):
                return order, [
                    _doubt(name, shown, "as they are coded, though their names suggest another", mend)
                ]
            return order, []
    known = text_order(texts) or text_order([str(value) for value in values])
    if known is not None:
        return known, []
    order = sorted(range(len(texts)), key=lambda at: _natural(str(values[at])))
    return order, [
        _doubt(name, [texts[at] for at in order], "by the alphabet, as their names show no other", mend)
    ]


def text_order(texts: Sequence[str]) -> list[int] | None:
    """The order in time that these names show, or None if they show none, or could show two."""
    if len(texts) < 2:
        return list(range(len(texts)))
    plain = [" ".join(text.casefold().replace("_", " ").split()) for text in texts]
    readings = _dates(plain) or [keys for read in (_stages, _numbered, _counted) if (keys := read(plain))][:1]
    orders = {
        tuple(sorted(range(len(keys)), key=keys.__getitem__))
        for keys in readings
        if len(set(keys)) == len(keys)
    }
    return list(orders.pop()) if len(orders) == 1 else None


def wave_numbers(texts: Sequence[str]) -> list[float] | None:
    """The number in each of w1, w2 and w10, or the rank of each of pre and post; None for other names."""
    order = text_order(texts)
    if order is None or _dates([text.casefold() for text in texts]):
        return None
    if not any(map(_NUMBER.search, texts)):
        return [float(order.index(at)) for at in range(len(texts))]
    keys = _numbered(texts)
    return [key[0] for key in keys] if keys and len(keys[0]) == 1 else None


def _has_own_order(dtype: Any) -> bool:
    levels = [str(level) for level in dtype.categories]
    return bool(dtype.ordered) or levels not in (sorted(levels), sorted(levels, key=str.casefold))


def _doubt(name: str, shown: Sequence[str], why: str, mend: str) -> Note:
    return Note(
        f"The values of {name!r} were put in the order {listed(shown, 12)}: {why}. "
        f"A wrong order reverses changes. {mend}",
        DataWarning,
    )


def _natural(text: str) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", text))]


def _dates(texts: Sequence[str]) -> list[list[Any]]:
    """Each way to read all the texts as dates. 01/02/2020 has two."""
    spelt = [re.sub(r"(?<=\d)t(?=\d)", " ", text) for text in texts]
    named = True
    for at, text in enumerate(spelt):
        text, named = _month_numbered(text), named and _month_numbered(text) != text
        spelt[at] = " ".join(re.sub(r"[-/.,]", " ", text).split())
    shapes = ["%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%m %Y", "%Y %m"]
    if named:
        if "-" in texts[0]:  # Excel's Nov-19 has a year, where Nov 19 has a day.
            shapes.append("%m %y")
        shapes = [shape.replace("%m", "m%m") for shape in shapes if not shape.startswith("%y")]
    readings = []
    for shape in (shape + clock for shape in shapes for clock in _CLOCKS):
        with suppress(ValueError):
            dates = [datetime.strptime(text, shape) for text in spelt]
            if all(date.year in _YEARS for date in dates):
                readings.append(dates)
    return readings


def _month_numbered(text: str) -> str:
    """With m3 for March, which strptime would know only in the language of the locale."""
    for number, month in enumerate(_MONTHS.split(), 1):
        text = re.sub(rf"(?<![a-z])({month}|{month[:4]}|{month[:3]})(?![a-z])", f" m{number} ", text)
    return text


def _numbered(texts: Sequence[str]) -> list[Any] | None:
    """For names that differ only in a number, as w1 and w10, or in a year and a number, as Q4 2019."""
    parts = [_NUMBER.split(text) for text in texts]
    if len({tuple(part.strip() for part in each[::2]) for each in parts}) > 1:
        return None
    if any(re.search(r"\d\.\d+0(?!\d)", text) for text in texts):
        return None  # 1.10 may come after 1.9.
    columns = [
        [float(number) for number in column] for column in zip(*(each[1::2] for each in parts), strict=True)
    ]
    varying = [column for column in columns if len(set(column)) > 1]
    years = [column for column in varying if all(number in _YEARS for number in column)]
    others = [column for column in varying if column not in years]
    return list(zip(*years, *others, strict=True)) if len(others) < 2 else None


def _stages(texts: Sequence[str]) -> list[Any] | None:
    """For pre, post and follow-up 2; or for a baseline and the time since, as 6 weeks and 1 year."""
    keys, timed = [], False
    for text in texts:
        numbers = re.findall(r"\d+(?:\.\d+)?", text)
        word = " ".join(re.sub(r"[\d.-]+", " ", text).split())
        stage = next((rank for rank, names in enumerate(_STAGES) if re.fullmatch(names, word)), None)
        days = next(
            (days for unit, days in _DAYS.items() if re.fullmatch(f"({unit})( follow ?up)?", word)), None
        )
        if len(numbers) > 1 or re.search(r"(?<!\w)-\d", text):
            return None
        if stage is not None:
            keys.append((stage, float(numbers[0]) if numbers else 0.0))
        elif days is not None and numbers:
            keys.append((len(_STAGES), days * float(numbers[0])))
            timed = True
        else:
            return None
    if len({stage for stage, number in keys if number}) > 1:
        return None  # "pre 2" may come before or after "post 1".
    # Week 4 comes after a baseline, but may come before or after "post".
    return None if timed and any(2 < stage < len(_STAGES) for stage, _ in keys) else keys


def _counted(texts: Sequence[str]) -> list[Any] | None:
    """For first, second and third wave; or for waves A, B and C."""
    shared = set.intersection(*(set(text.split()) for text in texts))
    words = [" ".join(word for word in text.split() if word not in shared) for text in texts]
    for sequence in (_ORDINALS.split(), list("abcdefgh"), ["i", "ii", "iii", "iv", "v", "vi"]):
        if set(words) == set(sequence[: len(words)]):
            return [sequence.index(word) for word in words]
    return None
