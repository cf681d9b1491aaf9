import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import pysemrobust as psr
from tests.postfit.inspected import RECORD, fit_of, frame, numbers
from tests.samples import ITEMS, TWO, quiet

#: semTools mixes the units of responses whose variance is not 1, and drops an indicator that has a predictor.
_SCALED = ("latent", "alpha", "ave")
_UNLIKE = {"theta": _SCALED, "pairwise": ("alpha",)}


@pytest.mark.parametrize("name", [name for name in RECORD if name not in ("path", "mimic")])
def test_reliabilities_equal_semtools(name):
    fit = fit_of(name)
    for kind, theirs in dict(RECORD[name]["scales"]).items():
        if kind.startswith("htmt"):
            ours = fit.htmt(htmt2=kind == "htmt2")
        elif kind not in _UNLIKE.get(name, ()):
            table = fit.reliability(
                obs_var=kind != "fitted", ord_scale=kind != "latent", total=kind == "total"
            )
            ours = table[kind if kind in table else "omega"]
            ours = ours.unstack()[theirs["columns"]] if "columns" in theirs else ours[theirs["rows"]]
        else:
            continue
        kept = slice(1 if name == "ordinal_groups" else None)  # the next test has the second group
        np.testing.assert_allclose(ours[kept], numbers(theirs["values"])[kept], atol=1e-4, err_msg=kind)


def test_ordinal_omega_is_the_correlation_of_parallel_sums():
    fit, rng, cases = fit_of("ordinal_groups"), np.random.default_rng(1), 400_000
    est = {name: matrix.to_numpy() for name, matrix in fit.inspect("est")[1].items()}
    factor = rng.normal(est["alpha"][0, 0], est["psi"][0, 0] ** 0.5, cases)
    errors = rng.normal(size=(2, 3, cases)) * np.sqrt(np.diag(est["theta"]))[:3, None]
    responses = est["nu"][:3] + est["lambda"][:3, :1] * factor + errors
    sums = (responses[:, :, None] > est["tau"][:9].reshape(3, 3, 1)).sum(axis=(1, 2))
    omega = fit.reliability(obs_var=False).loc[(2, "f"), "omega"]
    assert omega == pytest.approx(np.corrcoef(sums)[0, 1], abs=3e-3)


@pytest.mark.parametrize("ranks", [True, False])
def test_the_parameterisation_changes_nothing(ranks):
    delta, theta = (fit_of(name).reliability(ord_scale=ranks) for name in ("delta", "theta"))
    np.testing.assert_allclose(delta, theta, atol=1e-5)


@pytest.mark.parametrize(
    "options", [{"estimator": "MLR", "cluster": "room"}, {"se": "bootstrap", "bootstrap": 60, "seed": 1}]
)
def test_the_interval_is_that_of_a_defined_parameter(options):
    model = """f =~ x4 + a*x5 + b*x6; f ~~ v*f; x4 ~~ p*x4; x5 ~~ q*x5; x6 ~~ r*x6
        omega := (1 + a + b)^2*v / ((1 + a + b)^2*v + p + q + r)"""
    fit = quiet(model, frame("complete"), **options)
    defined = fit.parameter_estimates(level=0.8).iloc[-1][["est", "se", "ci_lower", "ci_upper"]]
    ours = fit.reliability(level=0.8).iloc[0][["omega", "omega_se", "omega_lower", "omega_upper"]]
    np.testing.assert_allclose(ours, defined.astype(float), rtol=1e-5)


@pytest.mark.parametrize("name", ["ordinal_mimic", "ordinal_centred"])
def test_covariates_leave_an_ordinal_scales_reliability_much_as_it_is(name):
    np.testing.assert_allclose(
        fit_of(name).reliability()["omega"], fit_of("delta").reliability()["omega"], atol=5e-3
    )


def test_imputed_sets_are_pooled():
    rows = frame("ordinal")
    sets = [rows, rows.assign(x2=rows["x2"].where(rows.index % 5 > 0, rows["x3"]))]
    each = np.array([quiet(TWO, own, ordered=True).reliability().loc["visual"] for own in sets])
    pooled = quiet(TWO, sets, ordered=True).reliability().loc["visual"]
    np.testing.assert_allclose(pooled.iloc[[0, 1, 2, 6]], each[:, [0, 1, 2, 6]].mean(axis=0))
    rubin = (each[:, 5] ** 2).mean() + 1.5 * each[:, 1].var(ddof=1)
    assert pooled["omega_se"] == pytest.approx(rubin**0.5)


def test_omega_total_counts_all_the_factors():
    fit = fit_of("bifactor")
    error, whole = np.diag(fit.inspect("theta")), fit.inspect("cov.ov").to_numpy()
    table = fit.reliability(obs_var=False)
    assert table.loc["all", "omega_total"] == pytest.approx(1 - error.sum() / whole.sum())
    assert table.loc["k", "omega_total"] == pytest.approx(1 - error[6:].sum() / whole[6:, 6:].sum())


def test_reversed_and_mixed_items_are_named():
    rows = frame("complete")
    with pytest.warns(psr.DataWarning, match="against the others.*x6"):
        quiet(TWO + "textual =~ x9", rows.assign(x6=-rows["x6"] / 3)).reliability()
    with pytest.warns(psr.ModelWarning, match="'visual' has both"):
        table = quiet(TWO, frame("ordinal"), ordered="x1").reliability()
    assert table["omega"].isna().tolist() == [True, False]


def test_refusals():
    with pytest.raises(psr.ModelError, match="two or more items"):
        fit_of("path").reliability()
    with pytest.raises(psr.ModelError, match="two factors"):
        quiet("f =~ x1 + x2 + x3", frame("complete")).htmt()
    assert np.isnan(fit_of("bifactor").htmt().loc["all", "g"])


@pytest.mark.parametrize("name", sorted(RECORD.keys() - {"path", "mimic", "ordinal_mimic", "mixed"}))
def test_scores_and_errors_equal_lavaans(name):
    for method in ("regression", "bartlett"):
        # lavaan's scores of ordinal items are right only where the factors' means are zero.
        for group in (RECORD[name][method] or [])[: 1 if name == "ordinal_groups" else None]:
            ours = fit_of(name).predict(method=method, se=True).to_numpy()[np.array(group["rows"]) - 1]
            theirs = np.hstack([numbers(group["scores"]), numbers(group["se"])])
            np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("method", ["EBM", "ML"])
@pytest.mark.filterwarnings("ignore:.*finite maximum-likelihood")
@pytest.mark.parametrize("name", ["ordinal_groups", "ordinal_mimic"])
def test_ordinal_scores_maximise_the_density(name, method):
    fit, row = fit_of(name), frame("ordinal").iloc[[200]].assign(x1=1, x2=np.nan, x4=2)
    matrices = fit.inspect("est")[1] if fit.group_labels else fit.inspect("est")
    est, codes = {k: v.to_numpy() for k, v in matrices.items()}, row[ITEMS[:6]].to_numpy()[0]
    if "gamma" in est:
        est["alpha"] = est["alpha"] + est["gamma"] @ row[["ageyr", "sex"]].to_numpy().T
    cuts = np.pad(est["tau"].reshape(6, 3), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    seen = np.flatnonzero(~np.isnan(codes))

    def loss(eta):
        z = (cuts - est["nu"] - est["lambda"] @ eta[:, None]) / np.sqrt(np.diag(est["theta"]))[:, None]
        cells, off = np.diff(norm.cdf(z))[seen, codes[seen].astype(int)], eta - est["alpha"][:, 0]
        return -np.log(cells).sum() + (off @ np.linalg.solve(est["psi"], off) / 2 if method == "EBM" else 0)

    np.testing.assert_allclose(
        fit.predict(row, method=method).iloc[0], minimize(loss, est["alpha"][:, 0]).x, atol=1e-4
    )


def test_what_ordinal_scores_cannot_do_is_said():
    fit, rows = fit_of("delta"), frame("ordinal").head(2)
    with pytest.warns(psr.InferenceWarning, match="finite maximum-likelihood"):
        scores = fit.predict(rows.assign(x1=3, x2=3, x3=3, x4=1), method="ML")
    assert scores["f"].isna().all() and scores["g"].notna().all()
    with pytest.raises(psr.DataError, match="'x2' is '7'"):
        fit.predict(rows.assign(x2=7))
    with pytest.warns(psr.InferenceWarning, match="x2, x3 are not"):
        quiet(TWO + "x2 ~~ x3", frame("ordinal"), ordered=True).predict()
