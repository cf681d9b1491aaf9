"""The data sets of validation/record_efa.R, and the models that several tests share."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

ITEMS = [f"x{j}" for j in range(1, 10)]


def block(factors, items, name="e"):
    return " + ".join(f'efa("{name}")*{factor}' for factor in factors) + " =~ " + " + ".join(items)


TWO, THREE = block(["f1", "f2"], ITEMS[:6]), block(["f1", "f2", "f3"], ITEMS)


@cache
def holzinger(kind="plain"):
    data = pd.read_csv(Path(__file__).parents[3] / "examples" / "holzinger.csv")
    if kind == "units":
        data[ITEMS] *= [3, 1, -6, 0.5, 1, 1, 0.5, 4, 1]
    elif kind == "holes":
        for j in range(6):
            data.loc[j :: 8 + j, ITEMS[j]] = np.nan
    elif kind == "ordinal":
        centred = data[ITEMS] - data[ITEMS].mean()
        data[ITEMS] = 1 * (centred > -0.6) + (centred > 0.6)
    return data
