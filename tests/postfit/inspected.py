"""The fits that validation/record_inspect.R records."""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np

from tests.samples import ITEMS, data, quiet

#: PYSEMROBUST_INSPECTED names a wider record, as the script makes with "wide".
RECORD = json.loads(
    Path(os.environ.get("PYSEMROBUST_INSPECTED", Path(__file__).with_name("lavaan_inspect.json"))).read_text()
)


def frame(kind):
    rows = data()
    rows = rows.assign(
        w=0.5 + rows["id"] % 4 / 2, room=rows["id"] // 9, age=rows["ageyr"] - rows["ageyr"].mean()
    )
    for j, item in enumerate(ITEMS, 1):
        if kind in ("ordinal", "gaps"):
            z = (rows[item] - rows[item].mean()) / rows[item].std()
            rows[item] = np.searchsorted([-0.7, 0, 0.7], z)
        if kind in ("incomplete", "gaps"):
            rows[item] = rows[item].mask((rows["id"] * (j + 1) + j * j) % 11 == 0)
    return rows


@cache
def fit_of(name):
    case = RECORD[name]
    options = {key.replace(".", "_"): value for key, value in dict(case["options"]).items()}
    return quiet(case["model"], frame(case["data"]), **options)


def numbers(values):
    return np.array(values, dtype=float)
