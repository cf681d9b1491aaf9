"""Why a result that lavaan gives otherwise is kept as it is."""

import numpy as np
import pandas as pd
import pytest

from tests.samples import quiet


def uncut_and_cut():
    """One misspecified model, fitted to continuous variables and to the same in four categories."""
    rng, items, parts = np.random.default_rng(0), list("abcde"), []
    for label, spread in (("narrow", 1.0), ("wide", 1.5)):
        cov = np.full((5, 5), (0.7 * spread) ** 2) + 0.51 * np.eye(5)
        cov[0, 1] = cov[1, 0] = cov[0, 1] + 0.15
        parts.append(pd.DataFrame(rng.multivariate_normal(np.zeros(5), cov, 20000), columns=items))
        parts[-1]["group"] = label
    whole, model = pd.concat(parts, ignore_index=True), "f =~ a + b + c + d + e"
    cut = whole.assign(**{item: np.digitize(whole[item], [-0.8, 0, 0.8]) for item in items})
    continuous = quiet(model, whole, group="group", group_equal=["loadings", "intercepts"])
    ordinal = quiet(model, cut, ordered=True, group="group", group_equal=["thresholds", "loadings"])
    return continuous, ordinal


def test_the_robust_rmsea_with_equal_thresholds_is_that_of_the_uncut_variables():
    """That is what it is meant to estimate (Savalei, 2021)."""
    continuous, ordinal = uncut_and_cut()
    assert ordinal.fit_measures()["rmsea.robust"] == pytest.approx(
        continuous.fit_measures()["rmsea"], rel=0.1
    )
