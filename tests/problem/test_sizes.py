"""The groups' sizes as parameters."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from lavaan_syntax import model_from_rows, parameter_table, parse
from tests.samples import data

SLOPES = "x1 ~ c(b1, b2)*x2\n"
SIZES = "group % c(n1, n2)*w\n"
AVERAGE = "share := exp(n1)/(exp(n1) + exp(n2)); average := share*b1 + (1 - share)*b2"


def labelled(fit):
    return fit.parameter_estimates().set_index("label")


def test_a_share_has_the_binomial_error_and_an_average_counts_it():
    fit = psr.sem(SLOPES + SIZES + AVERAGE, data(), group="school")
    rows, share = labelled(fit), 156 / 301
    assert rows.loc["n1", ["est", "se"]].tolist() == pytest.approx([np.log(156), 156**-0.5])
    assert rows.loc["share", "se"] == pytest.approx(np.sqrt(share * (1 - share) / 301))
    (b1, b2), (s1, s2) = rows.loc[["b1", "b2"], ["est", "se"]].to_numpy().T
    variance = (share * s1) ** 2 + ((1 - share) * s2) ** 2 + ((b1 - b2) * rows.loc["share", "se"]) ** 2
    assert rows.loc["average", "se"] == pytest.approx(np.sqrt(variance))
    assert fit.wald("average == 0")["stat"] == pytest.approx(rows.loc["average", "z"] ** 2)
    assert fit.wald("n1 == n2")["stat"] == pytest.approx(np.log(156 / 145) ** 2 / (1 / 156 + 1 / 145))
    assert fit.vcov().loc["n2", "n2"] == pytest.approx(1 / 145)
    assert "Group Weight" in str(fit.summary())
    pd.testing.assert_frame_equal(labelled(pickle.loads(pickle.dumps(fit))), rows)


def test_the_error_of_an_average_is_its_spread_over_samples():
    rng, found = np.random.default_rng(1), []
    for _ in range(200):
        group, x = rng.random(150) < 0.4, rng.normal(size=150)
        sample = pd.DataFrame({"g": group + 1, "x2": x, "x1": 3 * group * x + rng.normal(size=150)})
        fit = psr.sem(SLOPES + SIZES + AVERAGE, sample, group="g", group_label=[1, 2])
        found.append(labelled(fit).loc["average", ["est", "se"]].tolist())
    estimates, errors = np.array(found).T
    # With the shares taken as known, the errors would be 0.56 times the spread.
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.12)


def test_sizes_change_nothing_but_the_count_of_parameters():
    plain, sized = (
        psr.cfa("f =~ x1 + x2 + x3 + x4", data(), group="school", estimator="MLR", group_w_free=free)
        for free in (False, True)
    )
    others = sized.parameter_estimates().query("op != '%'").reset_index(drop=True)
    pd.testing.assert_frame_equal(others, plain.parameter_estimates())
    change = (sized.fit_measures() - plain.fit_measures()).loc[lambda each: each.abs() > 1e-9]
    assert set(change.index) == {"npar", "aic", "bic", "bic2", "ecvi"}
    assert change[["npar", "aic"]].tolist() == pytest.approx([2, 4])


def test_the_row_is_no_variable_and_survives_text_and_tables():
    model = parse("y ~ group + w\n" + SIZES)
    assert parse(str(model)) == model and parse("y ~ x\n" + SIZES).observed == ("y", "x")
    table = parameter_table(model, 2)
    again = parameter_table(model_from_rows([row._asdict() for row in table]), 2)
    assert [row.label for row in again if row.op == "%" and row.free] == ["n1", "n2"]


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        ("group % c(5, 5)*w", {}, "fixed, bounded or held equal"),
        ("group % c(n, n)*w", {}, "fixed, bounded or held equal"),
        (SIZES + "gap := n1 - n2; gap == 0", {}, "fixed, bounded or held equal"),
        ("group % x3", {}, "is written 'group % w'"),
        (SIZES, {"cluster": "agemo"}, "cluster="),
        (SIZES, {"small_sample": True}, "jackknife"),
        (SIZES, {"se_def": "monte.carlo"}, "monte.carlo"),
    ],
)
def test_what_the_sizes_errors_would_miss_is_refused(lines, options, words):
    with pytest.raises(psr.SemError, match=words):
        psr.sem(SLOPES + lines, data(), group="school", **options)
