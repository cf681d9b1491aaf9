"""DLS at its ends, where it is another estimator. tests/options/test_recorded.py has lavaan's fits."""

import numpy as np
import pytest

import pysemrobust as psr
from tests.samples import ITEMS, THREE, TWO, data, quiet


def estimates(fit):
    return fit.parameter_estimates()["est"]


def test_the_default_has_the_estimates_of_ml_and_the_reweighted_statistic():
    """Under this misfit, whole fits by one weight after another do not converge."""
    model = "f =~ " + " + ".join(ITEMS)
    dls, ml = psr.cfa(model, data(), estimator="DLS"), psr.cfa(model, data(), test="rls")
    np.testing.assert_allclose(estimates(dls), estimates(ml), atol=1e-6)
    assert dls.tests().loc["standard", "stat"] / 300 == pytest.approx(ml.tests()["stat"].iloc[-1] / 301)


@pytest.mark.parametrize(("settings", "other"), [({"dls_a": 0}, "WLS"), ({"dls.GammaNT": "sample"}, "GLS")])
def test_its_ends_are_wls_and_gls(settings, other):
    dls = psr.cfa(TWO, data(), estimator="DLS", estimator_args=settings)
    plain = psr.cfa(TWO, data(), estimator=other)
    np.testing.assert_allclose(
        dls.standardized_solution()["est_std"], plain.standardized_solution()["est_std"], atol=1e-6
    )


def test_a_draw_is_the_fit_of_its_rows():
    rows, options = data().assign(part=np.arange(301) % 4), {"estimator": "DLS"}
    fits = [estimates(quiet(THREE, rows[rows["part"] != part], **options)) for part in range(4)]
    jackknife = quiet(THREE, rows, cluster="part", se="jackknife", meanstructure=False, **options)
    gaps = np.array(fits) - estimates(jackknife).to_numpy()
    np.testing.assert_allclose(
        jackknife.parameter_estimates()["se"] ** 2, 0.75 * (gaps**2).sum(axis=0), atol=1e-7
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "GLS", "estimator_args": {"dls_a": 0.5}}, "settings of estimator='DLS'"),
        ({"estimator_args": {"dls_a": 1.5}}, "from 0 to 1"),
        ({"estimator_args": {"dls_b": 1}}, "has no 'dls_b'"),
        ({"information": "observed"}, "no one function"),
        ({"missing": "fiml"}, "Use missing='two.stage'"),
        ({"mimic": "EQS"}, "mimic='eqs'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(psr.OptionError, match=message):
        psr.cfa(TWO, data(), **{"estimator": "DLS"} | options)
