"""Options in any letter case; and a refusal by name for each that cannot be honoured."""

import numpy as np
import pandas as pd
import pytest
import threadpoolctl

import pysemrobust as psr
from pysemrobust.api import kinds
from pysemrobust.core import limits, threads
from tests.samples import ITEMS, TWO, data, quiet

REFUSED = [
    ({"estimater": "MLM"}, "Did you mean 'estimator'"),
    ({"group.equal": ["loadings"]}, "Did you mean 'group_equal'"),
    ({"optim_method": "GN"}, "optim_method= is an option of lavaan that pysemrobust lacks. Leave it out"),
    ({"optim.method": "BFGS"}, "optim.method= is an option of lavaan"),
    ({"iseed": 1}, "lavaan that pysemrobust lacks. Did you mean 'seed'"),
    ({"check.start": False}, "Did you mean 'check_start'"),
    ({"sep": ";"}, "Did you mean 'delimiter'"),
    ({"decimal": "-"}, "decimal= must be '.' or ','"),
    ({"max_iterations": True}, "max_iterations= must be a whole number, 1 or more"),
    ({"cluster": ["a", "b"]}, "cluster= must be the name of one column"),
    ({"estimator": "MLX"}, "estimator='MLX'"),
    ({"std_lv": "yes"}, "std_lv= must be True or False"),
    ({"group_equal": ["loadings"]}, "group_equal= needs two or more groups"),
    ({"group": "school", "group_equal": ["loading"]}, "loadings"),
    ({"group_label": ["a"]}, "group_label= needs group="),
    ({"estimator": "MLM", "missing": "fiml"}, "needs complete data.*MLR"),
    ({"estimator": "GLS", "missing": "fiml"}, "missing='fiml' needs estimator='ML'"),
    ({"estimator": "GLS", "likelihood": "wishart"}, "likelihood= applies to ML"),
    ({"estimator": "ULS", "se": "robust.huber.white"}, "needs a likelihood"),
    ({"missing": "pairwise"}, "is for ordinal data"),
    ({"missing": "fiml", "meanstructure": False}, "meanstructure=False"),
    ({"parameterization": "theta"}, "parameterization= applies to ordinal"),
    ({"subject": "id"}, "subject= needs group="),
    ({"se": "robust.correlated"}, "needs subject="),
    ({"se": "robust.cluster"}, "needs cluster="),
    ({"lonely_psu": "adjust"}, "lonely_psu= needs strata="),
    ({"seed": 1}, "seed= needs se='bootstrap'"),
    ({"sample_nobs": 300}, "sample_nobs= goes with sample_cov="),
    ({"fixed_latent": ["visual"]}, "but not 'textual'"),
    ({"fixed_latent": ["x1"]}, "'x1', which is not exogenous"),
    ({"normal": ["x11"]}, "normal= names 'x11'"),
    ({"se": "robust.latent", "cluster": "agemo"}, "does not go with cluster="),
    (
        {"mimic": "LISREL", "sampling_weights": "ageyr", "estimator": "MLM", "meanstructure": True},
        "augmented",
    ),
    ({"chunk_rows": 10}, "chunk_rows= applies to a file"),
]


@pytest.mark.parametrize(("options", "message"), REFUSED, ids=[str(options) for options, _ in REFUSED])
def test_refusals(options, message):
    with pytest.raises(psr.OptionError, match=message):
        psr.cfa(TWO, data(), **options)


@pytest.mark.parametrize(
    "options", [{"estimator": "MLM"}, {"estimator": "WLS"}, {"cluster": "a"}, {"se": "boot"}]
)
def test_what_needs_rows_is_refused_for_sample_moments(options):
    with pytest.raises(psr.OptionError, match=r"needs (fourth moments|the rows)"):
        psr.cfa(TWO, sample_cov=data()[ITEMS].cov(), sample_nobs=301, **options)


def test_an_estimator_is_its_parts_in_any_letter_case():
    whole = psr.cfa(TWO, data(), estimator="mlm")
    parts = psr.cfa(TWO, data(), estimator="Default", se="Robust.SEM", test="Satorra.Bentler")
    pd.testing.assert_frame_equal(whole.parameter_estimates(), parts.parameter_estimates())
    pd.testing.assert_frame_equal(whole.tests(), parts.tests())


def test_plain_errors_under_a_design_get_a_warning():
    with pytest.warns(psr.SemWarning, match="take no account of sampling_weights="):
        psr.cfa(TWO, data(), sampling_weights="ageyr", se="standard")


def test_a_gamma_too_large_for_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 8 * 10**9)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 300))).add_prefix("y")
    with pytest.raises(psr.OptionError, match=r"45,150 × 45,150 matrix of 16\.3 GB.*MLM"):
        psr.cfa(f"f =~ {' + '.join(frame.columns)}", frame, estimator="WLS")


def test_small_fits_use_one_thread_and_restore_the_users_setting(monkeypatch):
    def counts():
        return {pool.get_num_threads() for pool in threads._pools()}

    def watched(*arguments, **more):
        during.append(counts())
        return prepare(*arguments, **more)

    during, prepare = [], kinds.prepare
    monkeypatch.setattr(kinds, "prepare", watched)
    counts()  # loads the libraries, so that the limit below reaches them
    with threadpoolctl.threadpool_limits(2):
        if counts() != {2}:
            pytest.skip("This BLAS cannot run two threads.")
        quiet(TWO, data()).fit_measures()
        assert (during, counts()) == ([{1}], {2})
        monkeypatch.setattr(threads, "LARGE_PROBLEM", 6)
        quiet(TWO, data())
        assert during[1] == {2}
