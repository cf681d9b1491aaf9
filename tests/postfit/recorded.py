"""The data and the results of validation/record_comparisons.R."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from pysemrobust.api.fitting import fit_model

EXAMPLES = Path(__file__).parents[2] / "examples"
RECORDED = json.loads(Path(__file__).with_name("lavaan_comparisons.json").read_text())
TWO = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"


@cache
def _derived(kind):
    data = pd.read_csv(EXAMPLES / "holzinger.csv")
    data["third"] = np.array(list("abc"))[data["id"] % 3]
    data["class"] = data["id"] // 8
    for j in range(1, 10):
        x = data[f"x{j}"]
        z = (x - x.mean()) / x.std()
        data[f"x{j}"] = {
            "complete": x,
            "incomplete": x.mask((data["id"] * (j + 1) + j * j) % 11 == 0),
            "ordinal": np.digitize(z, [-0.7, 0, 0.7]),
            "three": np.digitize(z, [-0.5, 0.5]),
            "binary": np.digitize(z, [0]),
        }[kind]
    return data


def pupils(kind="complete"):
    return _derived(kind).copy()


def fit(model=TWO, data="complete", **options):
    """A fit whose warnings are kept, not issued."""
    return fit_model("sem", model, pupils(data) if isinstance(data, str) else data, options)


def refit(case):
    return fit(case["model"], case["data"], **dict(case["options"]))
