"""The audit as a newcomer reads it."""

import re

import numpy as np
import pytest

from tests.sample.panel.panels import WAVES, model, panel
from tests.samples import ITEMS, THREE, data, quiet


def text(audit):
    return " ".join(str(audit).split())


def test_errors_that_disagree_override_the_guarantee():
    frame = panel(1500, 0, 2)
    frame["b"] += 2 * frame["a"] * np.random.default_rng(1).normal(size=len(frame))
    audit = quiet(model(), frame, **WAVES).robustness()
    assert re.match(r"Report the robust standard errors .*\(f =~ b\b.* times too small", audit.advice)
    assert text(audit).startswith(audit.advice)
    (line,) = [line for line in str(audit).splitlines() if line.strip().startswith("f =~ b ")]
    assert line.split()[3] == "all" and line.endswith("no: they differ")


def test_it_repeats_the_warnings_and_names_waves_by_their_values():
    frame = panel(300, 0, 3)
    fit = quiet(model(3), frame.assign(a=frame["a"].mask(frame.index == 5)), **WAVES)
    shown = text(fit.robustness())
    assert fit.warnings and all(warning in shown for warning in fit.warnings)
    assert "f ~~ f 2022" in shown
    assert not re.search(
        r"component|exogenous|theorem|moments|kurtosis|normal-theory|\.g\d", shown, re.IGNORECASE
    )


@pytest.mark.parametrize("estimator", ["MLM", "MLR", "MLMV", "MLMVS", "ULSMV"])
def test_it_quotes_the_scaled_statistic_of_the_summary(estimator):
    fit = quiet(THREE, data(), estimator=estimator)
    assert f"scaled chi-square ({fit.fit_measures()['chisq.scaled']:.2f} on" in fit.robustness().advice


def test_it_says_how_to_get_what_it_advises():
    assert "estimator='MLM'" in quiet(THREE, data()).robustness().advice
    assert "estimator='MLR'" in quiet(THREE, data("missing"), missing="fiml").robustness().advice
    given = quiet(THREE, sample_cov=data()[ITEMS].cov(), sample_nobs=301).robustness()
    assert given.advice.startswith("Report the ordinary results only if") and "15 of the 21" in given.advice
