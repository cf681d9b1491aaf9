"""Seventy simulated schools, with lavaan's fits of them from validation/record_levels.R."""

import json
import warnings
from functools import cache
from pathlib import Path

import pandas as pd

import pysemrobust as psr

PUPILS = pd.read_csv(Path(__file__).with_name("pupils.csv"))
LAVAAN = json.loads(Path(__file__).with_name("lavaan.json").read_text())
FACTORS, COVARIATES, GAPS = (LAVAAN[name]["model"] for name in ("factors", "covariates", "gaps"))


def fit(model, data=PUPILS, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", psr.SemWarning)
        return psr.sem(model, data, **{"cluster": "school"} | options)


@cache
def recorded(name):
    options = dict(LAVAAN[name]["options"])
    return fit(LAVAAN[name]["model"], **{key.replace(".", "_"): value for key, value in options.items()})
