"""The words that stand for variables in a table or a diagram."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from pysemrobust.errors import ModelWarning, Note, OptionError, issue, listed, suggest
from pysemrobust.fitted import FittedModel


def display_names(fits: Sequence[FittedModel], labels: object, *, over_file: bool) -> dict[str, str]:
    """What to call each variable and definition.

    `labels` is True for the data file's labels, False for none, or a mapping. `over_file` tells whether the
    file's labels serve for the variables that a mapping leaves out.
    """
    names = [
        name for fitted in fits for row in fitted.reported.rows for name in _named(row.lhs, row.op, row.rhs)
    ]
    shown = {name: name for name in names}
    given = {} if isinstance(labels, bool | np.bool_) else _checked(labels, shown)
    if over_file if isinstance(labels, Mapping) else labels:
        for fitted in reversed(fits):
            own = fitted.problem.variable_labels
            shown |= {name: own[name].strip() for name in shown.keys() & own.keys() if own[name].strip()}
        # Stata cuts labels at 80 letters, and the items of a battery often share those.
        counts = Counter(shown.values())
        shown |= {
            name: f"{text} ({name})" for name, text in shown.items() if counts[text] > 1 and text != name
        }
    return shown | given


def _named(lhs: str, op: str, rhs: str) -> tuple[str, ...]:
    return (lhs, rhs) if op in ("=~", "<~", "~", "~~") else (lhs,)


def _checked(labels: object, known: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(labels, Mapping) or not all(isinstance(text, str) for text in labels.values()):
        raise OptionError('labels= must be True or False, or a dict of texts, such as {"x1": "Perception"}.')
    if unknown := [str(name) for name in labels if name not in known]:
        text = f"labels= names what is not in the model: {listed(unknown)}.{suggest(unknown[0], known)}"
        if len(unknown) == len(labels):
            raise OptionError(text)
        issue([Note(text, ModelWarning)])
    return {name: text for name, text in labels.items() if name in known}
