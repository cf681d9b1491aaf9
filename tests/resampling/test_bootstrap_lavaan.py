"""Against lavaan's fits of the same resampled rows, as validation/record_bootstrap.R recorded them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pysemrobust.api.fit import fitted_of
from pysemrobust.resampling.intervals import limits
from tests.samples import ITEMS

from .drawing import fit_draws, fitted, fitter_of, pupils, reported

RECORD = json.loads(Path(__file__).with_name("lavaan_bootstrap.json").read_text())


def fit_case(case, data):
    return fitted(case["model"], data, **{k.replace(".", "_"): v for k, v in dict(case["options"]).items()})


@pytest.mark.parametrize("name", RECORD["cases"])
def test_a_draw_is_lavaans_fit_of_the_same_rows(name):
    case = RECORD["cases"][name]
    fit = fit_case(case, pupils(case["data"]))
    positions = np.concatenate([group.positions for group in fitted_of(fit).problem.sample.groups])
    fitter = fitter_of(fit)
    if name == "fiml":
        fitter.stack = None  # a stack of incomplete rows fits no saturated model, and so has no chi-square
    batch = fit_draws(fitter, np.array(RECORD["counts"])[:, positions])
    rows = [f"{row.lhs}{row.op}{row.rhs}.{row.group}" for row in fitted_of(fit).reported.rows]
    assert not batch.faults
    for i, draw in enumerate(case["draws"]):
        order = [rows.index(row) for row in draw["row"]]
        assert_allclose(reported(fit, batch)[i, order], draw["est"], rtol=2e-4, atol=2e-4)
        assert_allclose(reported(fit, batch, "std.all")[i, order], draw["std"], rtol=2e-4, atol=2e-4)
        assert_allclose(batch.statistics[i], draw["chisq"], rtol=1e-4)


def test_bollen_stine_statistics_are_lavaans():
    data = pupils()
    data[ITEMS] /= data.groupby("school")[ITEMS].transform("std")
    fit, record = fit_case(RECORD["cases"]["groups"], data), RECORD["bollen_stine"]
    batch = fit_draws(fitter_of(fit, null=True), np.array(record["counts"]))
    assert_allclose(batch.statistics, record["chisq"], rtol=1e-5)


@pytest.mark.parametrize("how", ["perc", "bca.simple", "norm", "basic"])
def test_intervals_are_lavaans_from_the_same_draws(how):
    record = RECORD["intervals"][how]
    found = limits(np.array(RECORD["intervals"]["draws"]), np.array(record["est"]), 0.9, how)
    assert_allclose(
        [found.se, found.lower, found.upper], [record[k] for k in ("se", "ci.lower", "ci.upper")], rtol=1e-7
    )
