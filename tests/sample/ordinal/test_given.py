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
    given = {"nacov": fit.inspect("gamma"), "wls_v": fit.inspect("wls.v"), "sample_nobs": fit.inspect("nobs")}
    for name in ("cov", "mean", "th"):
        given[f"sample_{name}"] = found[name] if isinstance(found, dict) else [own[name] for own in found]
    return given


def numbers(fit):
    measures = fit.fit_measures().to_numpy()
    return np.r_[fit.standardized_solution()[["est_std", "se"]].to_numpy().ravel(), measures]


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("", {"ordered": SIX}),
        ("", {"ordered": ["x2", "x4", "x5"], "parameterization": "theta"}),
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
    given = summaries(quiet(TURNED, rows, **options))
    given |= {"nacov": given["nacov"].to_numpy(), "wls_v": None}
    np.testing.assert_allclose(
        numbers(quiet(TWO, **given, **options)), numbers(quiet(TWO, rows, **options)), rtol=1e-5, atol=1e-6
    )


@pytest.fixture(scope="module")
def given():
    return summaries(quiet(TWO, data("ordinal"), ordered=SIX))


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
        (lambda _: {"model": TWO + "textual ~ ageyr"}, "fixed_x=False"),
        (lambda _: {"model": "f =~ x2 + x3 + x4; f ~ x1"}, "covariate x1 has thresholds"),
    ],
)
def test_refusals(given, change, message):
    with pytest.raises(psr.SemError, match=message):
        psr.sem(**{"model": TWO} | given | change(given))


def test_the_command_line(given, tmp_path, capsys):
    model, cov, gamma = (str(tmp_path / name) for name in ("model.lav", "cov.csv", "gamma.txt"))
    (tmp_path / "model.lav").write_text(TWO)
    given["sample_cov"].to_csv(cov)
    np.savetxt(gamma, given["nacov"])
    thresholds = ",".join(f"{label}={value}" for label, value in given["sample_th"].items())
    flags = ["--sample-cov", cov, "--sample-nobs", "301", "--sample-th", thresholds, "--nacov", gamma]
    assert main(["fit", model, *flags]) == 0
    assert f"{quiet(TWO, **given).fit_measures('chisq.scaled').item():.3f}" in capsys.readouterr().out
