"""The small-sample tests and the rarer options give lavaan 0.7's results."""

import pickle

import numpy as np
import pytest

from tests.options.recorded import RECORDED, refit

#: The measures that are not lavaan's on purpose, by the start of the case's name.
OURS = {
    # lavaan mixes the minimum with the factor of another statistic; we keep to the scaled one.
    "scaled_": {"cfi.robust"},
    # lavaan gives 1, and not the value that it gives the same model under markers.
    "effects_ordinal": {"cfi.robust"},
    # lavaan's RLS statistic is far from its own minimum where covariates are fixed.
    "eigenvalues_covariates": {"gfi", "gfi.ci.lower"},
    # With a ridge and covariates, lavaan's log-likelihood exceeds that of its own saturated model.
    "ridge_covariates": {"logl"},
    # lavaan's baseline fixes the variances that are not standardised at 1 too.
    "correlations_some": {"baseline.chisq", "cfi"},
    # Ours is that of fixed_x=True, in both programs.
    "conditional_fiml": {"pgfi"},
    # Ours counts thresholds and slopes, in either order of the variables.
    "order_ordinal": {"crmr"},
}


@pytest.mark.parametrize("name", RECORDED)
def test_a_fit_equals_lavaans(name):
    case, fit = RECORDED[name], pickle.loads(pickle.dumps(refit(name)))
    table = fit.parameter_estimates()
    table.index = [f"{row.lhs}{row.op}{row.rhs}@{row.group}" for row in table.itertuples()]
    se = np.array(case["se"], dtype=float)
    gap = abs(table.loc[case["rows"], "est"].to_numpy() - case["est"])
    np.testing.assert_array_less(gap, 1e-4 + 0.005 * np.nan_to_num(se))
    np.testing.assert_allclose(table.loc[case["rows"], "se"], se, rtol=2e-3, atol=1e-5)
    tests = fit.tests()
    assert set(case["tests"]) <= set(tests.index)
    for test, (stat, df, pvalue) in case["tests"].items():
        assert tests.loc[test, ["stat", "df"]].tolist() == pytest.approx([stat, df], rel=1e-4), test
        assert pvalue is None or tests.loc[test, "pvalue"] == pytest.approx(pvalue, rel=1e-3, abs=1e-12), test
    measures = fit.fit_measures()
    skipped = {measure for start, own in OURS.items() if name.startswith(start) for measure in own}
    if "gfi_lisrel" not in measures:
        skipped |= {"gfi", "gfi.ci.lower"}
    wanted = {
        key: value for key, value in case["measures"].items() if key not in skipped and value is not None
    }
    assert measures[list(wanted)].to_dict() == pytest.approx(wanted, rel=2e-4, abs=1e-4)


@pytest.mark.parametrize("name", ["fiml_weights", "fiml_unstructured"])
def test_the_goodness_of_fit_under_fiml_is_lavaans_to_its_last_digits(name):
    assert refit(name).fit_measures("pgfi").item() == pytest.approx(
        RECORDED[name]["measures"]["pgfi"], abs=1e-6
    )
