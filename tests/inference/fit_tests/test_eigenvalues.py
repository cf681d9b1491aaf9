"""The tests by the eigenvalues, against closed forms and against the traces of the scaled tests."""

import numpy as np
import pytest
from scipy.special import log_ndtr
from scipy.stats import chi2

import pysemrobust as psr
from pysemrobust.inference.fit_tests.mixture import chi_square_with_tail, log_pvalue, log_tail
from tests.samples import ITEMS, THREE, TWO, data, quiet


@pytest.mark.parametrize("df", [1, 2, 7, 400])
@pytest.mark.parametrize("tail", [1 - 1e-9, 0.7, 0.5, 0.05, 1e-40])
def test_equal_weights_give_a_chi_square(df, tail):
    x, weights = chi2.isf(tail, df), np.full(df, 3.0)
    assert log_tail(3 * x, weights) == pytest.approx(np.log(tail), rel=1e-6)
    assert np.exp(log_pvalue(3 * x, weights)) == pytest.approx(tail, abs=min(1e-4, tail))
    assert chi_square_with_tail(np.log(tail), df) == pytest.approx(x, rel=1e-6)


@pytest.mark.parametrize("x", [0.5, 20.0, 900.0])
def test_pairs_of_weights_give_a_sum_of_exponentials(x):
    means = np.array([0.02, 1.0, 2.4, 9.0])
    exact = sum(np.exp(-x / m) * np.prod(m / (m - means[means != m])) for m in means)
    assert log_tail(x, np.append(np.repeat(means / 2, 2), 0.0)) == pytest.approx(np.log(exact), rel=1e-8)


def test_a_p_value_below_the_smallest_float_keeps_its_statistic():
    assert chi_square_with_tail(np.log(2) + log_ndtr(-70), 1) == pytest.approx(4900)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("holzinger.csv", {"estimator": "MLM", "cluster": "agemo", "group": "school"}),
        ("holzinger.csv", {"estimator": "MLM", "group": "wave", "subject": "person"}),
        ("holzinger.csv", {"estimator": "ULSM", "sampling_weights": "ageyr", "strata": "sex"}),
        ("ordinal", {"ordered": True, "group": "school"}),
    ],
)
def test_the_eigenvalues_have_the_traces_of_the_scaled_tests(name, options):
    frame = data(name).assign(wave=np.arange(301) % 2, person=np.arange(301) // 2)
    names = ["satorra.bentler", "scaled.shifted", "sb_ml", "ss_ml", "peba1"]
    stat = quiet(TWO, frame, test=names, **options).tests()["stat"]
    assert stat[["sb_ml", "ss_ml"]].tolist() == pytest.approx(stat[names[:2]].tolist())
    assert stat["peba1"] == pytest.approx(stat["satorra.bentler"], rel=1e-3)


def test_under_fiml_they_have_the_trace_of_yuan_and_bentler():
    stat = quiet(TWO, data("missing"), missing="fiml", test=["yuan.bentler", "sb_ml"]).tests()["stat"]
    assert stat["sb_ml"] == pytest.approx(stat["yuan.bentler"])


def test_units_and_the_order_of_rows_do_not_matter():
    names, frame = ["peba4_ug_rls", "pols2", "mvc"], data()[:40]
    other = frame[ITEMS].iloc[::-1] * np.logspace(-3, 3, 9) + 50
    one, two = (quiet(THREE, each, test=names).tests()["pvalue"] for each in (frame, other))
    np.testing.assert_allclose(one, two, rtol=1e-4)


def test_the_summary_names_the_test():
    summary = str(psr.cfa(TWO, data(), test="FMG").summary())
    assert "in 4 blocks, RLS statistic (peba4_rls)" in summary


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"test": "peba0"}, "not available"),
        ({"test": "peba4_rls_ug"}, "not available"),
        ({"test": "peba4_ug", "cluster": "agemo"}, "'peba4_ug' .* cluster="),
        ({"test": "pall_rls", "missing": "fiml"}, "'pall_rls' needs complete data"),
        ({"test": "all_rls", "estimator": "ULS"}, "'all_rls' needs ML or GLS"),
        ({"test": "mvc", "group": "school"}, "is for one group"),
        ({"gamma_unbiased": True, "estimator": "MLR"}, "gamma_unbiased=True corrects"),
        ({"scaled_test": "rls", "estimator": "ULSM"}, "scaled_test=.* needs ML or GLS"),
        ({"standard_test": "rls", "estimator": "MLM"}, "would mix two statistics"),
    ],
)
def test_what_the_theory_does_not_cover_is_refused(options, words):
    with pytest.raises(psr.OptionError, match=words):
        psr.cfa(TWO, data(), **options)
