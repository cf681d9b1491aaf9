"""Sequences of invariance, across groups and over time, whose text is fitted again here and in lavaan."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import pysemrobust as psr
from tests.postfit.inspected import frame
from tests.samples import EXAMPLES, ITEMS, TWO

EIGHT = "d60 =~ y1 + y2 + y3 + y4; d65 =~ y5 + y6 + y7 + y8"
NINE = "a =~ x1 + x2 + x3; b =~ x4 + x5 + x6; c =~ x7 + x8 + x9"
TWICE, THRICE = {"d": ["d60", "d65"]}, {"f": ["a", "b", "c"]}
#: The model, the data, the options that the text still needs, and those that it spells out.
CASES = {
    "groups": (TWO, "complete", {"group": "school"}, {}),
    "partial": (TWO, "complete", {"group": "school"}, {"group_partial": ["visual=~x1", "x3~1"]}),
    "labelled": (
        TWO + "; textual ~ c(p, q)*visual + ageyr; x2 ~~ x3; gap := p - q",
        "complete",
        {"group": "school"},
        {"std_lv": True},
    ),
    "effects": (TWO, "complete", {"group": "school"}, {"effect_coding": True}),
    "theta": (TWO, "ordinal", {"group": "school", "ordered": True, "parameterization": "theta"}, {}),
    "delta": (TWO, "ordinal", {"group": "school", "ordered": True, "parameterization": "delta"}, {}),
    "waves": (EIGHT, "democracy", {}, {"waves": TWICE}),
    "waves_std": (EIGHT, "democracy", {}, {"waves": TWICE, "std_lv": True}),
    "waves_partial": (
        NINE,
        "panel",
        {"missing": "ml"},
        {"waves": THRICE, "long_partial": ["a=~x1", "x5~1"]},
    ),
    "waves_groups": (NINE, "panel", {"group": "school"}, {"waves": THRICE}),
    "waves_theta": (NINE, "ordinal", {"ordered": True, "parameterization": "theta"}, {"waves": THRICE}),
    "waves_delta": (NINE, "ordinal", {"ordered": True, "parameterization": "delta"}, {"waves": THRICE}),
    "waves_binary": (NINE, "binary", {"ordered": True, "parameterization": "theta"}, {"waves": THRICE}),
}


def rows_of(kind):
    if kind == "democracy":
        return psr.read_data(EXAMPLES / "democracy.csv")
    if kind in ("complete", "ordinal"):
        return frame(kind)
    # Three items at three waves, which measure alike a factor whose mean and variance grow.
    rng, count = np.random.default_rng(1), 600
    factors = (rng.normal(size=(count, 1)) + rng.normal(size=(count, 3))) * [0.7, 0.8, 0.9] + [0, 0.5, 0.8]
    values = np.kron(factors, [1, 0.8, 1.2]) + np.tile([0, 0.6, -0.7], 3) + rng.normal(size=(count, 9))
    cuts = {"binary": [0.2], "ranks": [-0.7, 0.2, 1]}.get(kind)
    rows = pd.DataFrame(values if cuts is None else np.searchsorted(cuts, values), columns=ITEMS)
    return rows.assign(school=np.where(np.arange(count) < count // 2, "a", "b"))


@cache
def steps_of(name):
    model, kind, needed, spelt = CASES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", psr.SemWarning)
        return psr.invariance(model, rows_of(kind), **needed, **spelt)
