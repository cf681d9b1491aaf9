"""Ordinal fits from summary statistics are the fits of the rows behind them."""

import pickle

import numpy as np
import pytest

import pysemrobust as psr
from pysemrobust.cli import main
from tests.samples import ITEMS, TWO, data, quiet

SIX = ITEMS[:6]
#: The same model, with its variables in another order.
TURNED = "textual =~ x4 + x6 + x5\nvisual =~ x1 + x3 + x2\n"


def cut(names):
    return data().assign(**data("ordinal")[names])


def summaries(fit):
    """The options that stand for a fit's rows."""
    found = fit.inspect("sampstat")
    groups = [parts(own) for own in (found if isinstance(found, list) else [found])]
    given = {name: [own[name] for own in groups] for name in groups[0]} if len(groups) > 1 else groups[0]
    return given | {
        "nacov": fit.inspect("gamma"),
        "wls_v": fit.inspect("wls.v"),
        "sample_nobs": fit.inspect("nobs"),
    }


def parts(found):
    if "cov" in found:
        return {f"sample_{name}": found[name] for name in ("cov", "mean", "th")}
    found["res.cov"].attrs = {name: found[name] for name in ("res.slopes", "cov.x", "mean.x")}
    return {"sample_cov": found["res.cov"], "sample_mean": found["res.int"], "sample_th": found["res.th"]}


def numbers(fit):
    measures = fit.fit_measures().to_numpy()
    return np.r_[fit.standardized_solution()[["est_std", "se"]].to_numpy().ravel(), measures]


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("", {"ordered": SIX}),
        ("", {"ordered": ["x2", "x4", "x5"], "parameterization": "theta"}),
        ("textual ~ ageyr + sex", {"ordered": ["x2", "x4", "x5"]}),
        ("textual ~ ageyr + sex", {"ordered": SIX, "group": "school"}),
        ("textual ~ ageyr", {"ordered": SIX, "fixed_x": False}),
        ("", {"ordered": SIX, "group": "school", "group_equal": ["loadings", "thresholds"]}),
    ],
)
def test_what_inspect_gives_repeats_the_fit(lines, options):
    rows = cut(options["ordered"])
    fit = quiet(TWO + lines, rows, **options)
    given = summaries(quiet(TURNED + lines, rows, **options))
    given |= {name: value for name, value in options.items() if name not in ("ordered", "group")}
    again = pickle.loads(pickle.dumps(quiet(TWO + lines, **given)))
    np.testing.assert_allclose(numbers(again), numbers(fit), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(
        again.modification_indices()["mi"], fit.modification_indices()["mi"], atol=1e-4
    )
    np.testing.assert_allclose(again.residuals(type="se"), fit.residuals(type="se"), atol=1e-6)


@pytest.mark.parametrize("estimator", ["WLSMV", "WLS", "ULSM"])
def test_gamma_alone_gives_the_weight_and_needs_no_labels(estimator):
    rows, options = cut(["x2", "x4", "x5"]), {"estimator": estimator, "ordered": ["x2", "x4", "x5"]}
    paths = "textual ~ ageyr + sex"
    given = summaries(quiet(TURNED + "textual ~ sex + ageyr", rows, **options))
    given |= {"nacov": given["nacov"].to_numpy(), "wls_v": None}
    np.testing.assert_allclose(
        numbers(quiet(TWO + paths, **given, **options)),
        numbers(quiet(TWO + paths, rows, **options)),
        rtol=1e-5,
        atol=1e-6,
    )


@pytest.fixture(scope="module")
def given():
    return summaries(quiet(TWO, data("ordinal"), ordered=SIX))


def test_reliability_and_parallel_analysis_need_no_rows(given):
    ours, of_rows = (
        quiet(TWO, **options).reliability() for options in (given, {"frame": cut(SIX), "ordered": SIX})
    )
    np.testing.assert_allclose(ours["omega"], of_rows["omega"])
    assert ours["alpha"].isna().all()
    pairs = (psr.efa(None, 2, **given), psr.efa(cut(SIX)[SIX], 2, ordered=SIX))
    np.testing.assert_allclose(*(each.parallel_analysis()["random_upper"] for each in pairs))


def test_a_scaled_difference_is_that_of_the_rows(given):
    found = [
        psr.compare(quiet(TWO, **options), quiet(TWO, orthogonal=True, **options)).select_dtypes("number")
        for options in (given, {"frame": data("ordinal"), "ordered": SIX})
    ]
    np.testing.assert_allclose(*found, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda g: {"sample_th": g["sample_th"].to_numpy()}, "labels such as"),
        (lambda g: {"sample_th": -g["sample_th"]}, "must rise"),
        (lambda g: {"sample_th": g["sample_th"].drop("x2|t1")}, "none left out"),
        (lambda g: {"sample_th": g["sample_th"].drop("x1|t1")}, "the label 'x1~1'"),
        (lambda g: {"sample_th": g["sample_th"].drop("x1|t1"), "ordered": True}, "x1 is declared ordinal"),
        (lambda g: {"sample_cov": 2 * g["sample_cov"]}, "variance of 2"),
        (lambda g: {"nacov": np.eye(4)}, "must be 27 × 27"),
        (lambda _: {"nacov": None}, "needs fourth moments"),
        (lambda _: {"nacov": None, "wls_v": None}, "needs nacov= or wls_v="),
        (lambda _: {"estimator": "ML"}, "does not fit ordinal"),
        (lambda _: {"zero_add": 0.2}, "zero_add= does not go"),
        (lambda _: {"model": "f =~ x2 + x3 + x4; f ~ x1"}, "covariate x1 has thresholds"),
    ],
)
def test_refusals(given, change, message):
    with pytest.raises(psr.SemError, match=message):
        psr.sem(**{"model": TWO} | given | change(given))


def test_joint_and_conditional_moments_are_not_taken_for_each_other():
    model = TWO + "textual ~ ageyr"
    for fixed in (True, False):
        given = summaries(quiet(model, cut(SIX), ordered=SIX, fixed_x=fixed))
        with pytest.raises(psr.DataError, match="has a variance of"):
            psr.sem(model, fixed_x=not fixed, **given)


def test_the_command_line(given, tmp_path, capsys):
    model, cov, gamma = (str(tmp_path / name) for name in ("model.lav", "cov.csv", "gamma.txt"))
    (tmp_path / "model.lav").write_text(TWO)
    given["sample_cov"].to_csv(cov)
    np.savetxt(gamma, given["nacov"])
    thresholds = ",".join(f"{label}={value}" for label, value in given["sample_th"].items())
    flags = ["--sample-cov", cov, "--sample-nobs", "301", "--sample-th", thresholds, "--nacov", gamma]
    assert main(["fit", model, *flags]) == 0
    assert f"{quiet(TWO, **given).fit_measures('chisq.scaled').item():.3f}" in capsys.readouterr().out
