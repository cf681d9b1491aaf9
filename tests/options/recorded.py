"""The cases that validation/record_options.R records from lavaan 0.7."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from tests.samples import data, quiet

RECORDED = json.loads((Path(__file__).parent / "lavaan_options.json").read_text())


@cache
def frame(name):
    rows = data()
    for j in range(1, 10):
        x = rows[f"x{j}"]
        z = (x - x.mean()) / x.std()
        if name == "incomplete":
            rows[f"x{j}"] = x.mask((rows["id"] * (j + 1) + j * j) % 11 == 0)
        elif name.endswith("ordinal"):
            rows[f"x{j}"] = np.searchsorted([-0.7, 0, 0.7], z)
        elif name.endswith("binary"):
            rows[f"x{j}"] = (z > (0.3, -0.4, 0.6)[j % 3]).astype(int)
    return rows[: {"few": 40, "few_ordinal": 70, "few_binary": 50}.get(name)]


def refit(name):
    case = RECORDED[name]
    return quiet(case["model"], frame(case["data"]), **dict(case["options"]))
