"""Rotated solutions against lavaan 0.7-2's, as validation/record_efa.R recorded them."""

import json
from pathlib import Path

import numpy as np
import pytest

import pysemrobust as psr
from pysemrobust.estimation.rotation.criteria import simplimax
from tests.estimation.rotation.data import ITEMS, holzinger

pytestmark = pytest.mark.filterwarnings("ignore:The .* rotation has another solution")

CASES = json.loads((Path(__file__).parent / "lavaan.json").read_text())
BIFACTOR = [name for name in CASES if name.startswith("bi")]
#: Each has a test of its own, which says why.
APART = [
    "oblimax",
    "simplimax",
    "bentler",
    "equal intercepts",
    "ordinal esem",
    "target.strict units",
    *BIFACTOR,
]


def fitted(name):
    case = CASES[name]
    return psr.sem(case["model"], holzinger(case["data"]), **case["options"])


@pytest.mark.parametrize("name", [name for name in CASES if name not in APART])
def test_estimates_errors_and_tests_are_lavaans(name):
    fit, case = fitted(name), CASES[name]
    rows, measures = fit.parameter_estimates(), fit.fit_measures(["npar", "df", "chisq"])
    np.testing.assert_allclose(rows["est"], case["est"], rtol=2e-4, atol=3e-4)
    np.testing.assert_allclose(measures.iloc[1:], case["fit"][1:], atol=1e-3)
    if not name.startswith("promax"):  # lavaan gives it no errors, and counts its conditions as parameters
        np.testing.assert_allclose(rows["se"], case["se"], rtol=1e-3, atol=2e-5)
        assert measures["npar"] == case["fit"][0]


@pytest.mark.parametrize("name", [*BIFACTOR, "bentler"])
def test_flat_criteria_agree_as_far_as_lavaan_converges(name):
    """lavaan leaves a bifactor rotation's specific factors in the order of its luckiest start."""
    ours = fitted(name).parameter_estimates()["est"].to_numpy()[:27].reshape(3, 9)
    theirs = np.reshape(CASES[name]["est"][:27], (3, 9))
    assert min(np.abs(ours - theirs[order]).max() for order in ([0, 1, 2], [0, 2, 1])) < 0.01


def test_simplimax_is_at_least_as_simple_as_lavaans():
    sd = holzinger()[ITEMS].std(ddof=0).to_numpy()
    both = fitted("simplimax").parameter_estimates()["est"], CASES["simplimax"]["est"]
    ours, theirs = (simplimax(np.reshape(np.array(each)[:27], (3, 9)).T / sd[:, None])[0] for each in both)
    assert ours <= theirs + 1e-6


def test_collapsed_factors_are_an_error_where_lavaan_reports_them():
    assert max(CASES["oblimax"]["est"]) > 1000
    with pytest.raises(psr.EstimationError, match="factors collapse"):
        fitted("oblimax")


def test_an_orthogonal_rotation_restricts_no_later_group():
    """lavaan holds the later groups' unrotated factors uncorrelated, so the rotation changes its fit."""
    case = CASES["equal intercepts"]
    oblique = psr.sem(case["model"], holzinger(), **case["options"] | {"rotation": "oblimin"})
    measures = fitted("equal intercepts").fit_measures(["df", "chisq"])
    np.testing.assert_allclose(measures, oblique.fit_measures(["df", "chisq"]))
    assert measures["df"] == case["fit"][1] - 3


def test_slopes_on_covariates_are_rotated_with_ordinal_items():
    """lavaan leaves them unrotated, so its table no longer implies the slopes that it fitted."""
    rows = fitted("ordinal esem").parameter_estimates()
    slopes = (rows["rhs"] == "ageyr") & (rows["op"] == "~")
    others = ~slopes & (rows["op"] != "~~")
    np.testing.assert_allclose(rows["est"][others], np.array(CASES["ordinal esem"]["est"])[others], atol=2e-3)
    case = CASES["ordinal esem"]
    plain = psr.sem(case["model"], holzinger("ordinal"), **case["options"] | {"rotation": "none"})
    unrotated = plain.parameter_estimates()["est"]
    np.testing.assert_allclose(np.abs(unrotated[slopes]), np.abs(np.array(case["est"])[slopes]), atol=2e-3)
    reduced = [est[slopes].to_numpy() @ est[:12].to_numpy().reshape(2, 6) for est in (rows["est"], unrotated)]
    np.testing.assert_allclose(*reduced, atol=1e-7)


def test_a_reflected_target_has_lavaans_estimates():
    """Its errors are those of the factor before its reflection, which lavaan's are not."""
    rows = fitted("target.strict units").parameter_estimates()
    np.testing.assert_allclose(rows["est"], CASES["target.strict units"]["est"], rtol=2e-4, atol=3e-4)
