"""`efa`: its tables, its parallel analysis and its plot."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from tests.estimation.rotation.data import ITEMS, holzinger

pytestmark = pytest.mark.filterwarnings(
    "ignore::pysemrobust.InferenceWarning", "ignore::pysemrobust.DroppedRowsWarning"
)


@cache
def explored():
    return psr.efa(holzinger(), [3, 1, 2], ov_names=ITEMS)


def test_the_tables_are_those_that_lavaans_efa_prints():
    result = explored()
    np.testing.assert_allclose(result.fit_measures()["chisq"], [312.264, 130.306, 22.897], atol=1e-3)
    np.testing.assert_allclose(result.fit_measures("bic")["bic"], [7805.176, 7668.876, 7601.416], atol=1e-3)
    np.testing.assert_allclose(result.loadings(3, sort=False)["f1"][:3], [0.611, 0.534, 0.705], atol=1e-3)
    np.testing.assert_allclose(result.communalities(2)[:3], [0.327, 0.094, 0.217], atol=1e-3)
    assert result.factor_correlations(2).loc["f1", "f2"] == pytest.approx(0.339, abs=1e-3)
    np.testing.assert_allclose(result.parallel_analysis()["eigenvalue"][:3], [3.216, 1.639, 1.365], atol=1e-3)
    assert "Share of variance 0.144 0.246 0.149 0.539" in " ".join(repr(result).split())


def test_loadings_are_sorted_and_give_a_cfa():
    result = explored()
    assert list(result.loadings(3).index) == ["x3", "x1", "x2", "x5", "x4", "x6", "x7", "x8", "x9"]
    fit = psr.cfa(result.cfa_syntax(3, cutoff=0.4), holzinger())
    assert fit.fit_measures()["chisq"] == pytest.approx(85.306, abs=1e-3)
    assert "x2, x3, x7, x8" in result.cfa_syntax(1).splitlines()[-1]


def test_variances_are_bounded_and_a_rare_best_rotation_is_found():
    result = psr.efa(holzinger()[ITEMS], 4)
    assert result.fit_measures()["chisq"][4] == pytest.approx(5.183, abs=1e-3)
    assert result.loadings().loc["x5", "f2"] == pytest.approx(1.028, abs=2e-3)
    assert result.communalities().max() == pytest.approx(1)
    assert any(note.startswith("The solution lies on the boundary") for note in result.warnings)


@pytest.mark.parametrize("kind", ["complete", "missing", "binary"])
def test_chance_eigenvalues_are_those_of_independent_items(kind):
    rng, options = np.random.default_rng(1), {"se": "none"}

    def independent():
        values = pd.DataFrame(rng.normal(size=(400, 5))).add_prefix("y")
        return {"missing": values.mask(rng.random(values.shape) < 0.3), "binary": 1 * (values > 0)}.get(
            kind, values
        )

    def first_eigenvalue():
        correlations = independent().corr().to_numpy()
        # Cut at the median, a correlation r becomes 2 asin(r)/π.
        return np.linalg.eigvalsh(np.sin(correlations * np.pi / 2) if kind == "binary" else correlations)[-1]

    options |= {"missing": {"missing": "fiml"}, "binary": {"ordered": True}}.get(kind, {})
    common = rng.normal(size=(400, 1))
    data = independent()
    data = 1 * (rng.normal(size=(400, 5)) + common > 0) if kind == "binary" else data + common
    table = psr.efa(pd.DataFrame(np.asarray(data)).add_prefix("y"), 1, **options).parallel_analysis()
    assert table["random_mean"][1] == pytest.approx(
        np.mean([first_eigenvalue() for _ in range(150)]), abs=0.02
    )
    assert table["retained"].tolist() == [True, False, False, False, False]


def test_it_survives_pickling_and_shows_itself():
    result = explored()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert "<h4>3 Factors, Standardised Loadings</h4>" in result._repr_html_()
    assert json.loads(result.to_json())["solutions"][2]["cfa_syntax"] == result.cfa_syntax(3)


def test_the_scree_plot_shows_the_parallel_analysis(tmp_path):
    pytest.importorskip("matplotlib")
    sample, kept, chance = explored().scree_plot(tmp_path / "scree.svg").axes[0].lines
    table = explored().parallel_analysis()
    np.testing.assert_array_equal(
        [sample.get_ydata(), chance.get_ydata()], table[["eigenvalue", "random_upper"]].T
    )
    assert len(kept.get_ydata()) == 3 and b"<svg" in (tmp_path / "scree.svg").read_bytes()


def test_groups_moments_and_awkward_names():
    data = holzinger()[[*ITEMS[:6], "school"]].rename(columns={"x1": "f1", "x2": "a + b"})
    result = psr.efa(data, 2, group="school", estimator="MLR")
    assert list(result.fit_measures().columns[:4]) == [
        "chisq.scaled",
        "df.scaled",
        "pvalue.scaled",
        "cfi.robust",
    ]
    own = data[data["school"] == "Pasteur"].drop(columns="school").rename(columns={"a + b": "a...b"})
    alone = psr.efa(nfactors=2, sample_cov=own.corr(), sample_nobs=len(own))
    pd.testing.assert_frame_equal(result.loadings().loc["Pasteur"], alone.loadings(), atol=1e-5)
    assert psr.cfa(result.cfa_syntax(), data, group="school").converged


def test_a_rotation_that_fails_leaves_the_other_fits():
    with pytest.warns(psr.ConvergenceWarning, match="nfactors=2: The biquartimin rotation failed"):
        result = psr.efa(holzinger()[ITEMS], [2, 3], rotation="biquartimin")
    assert list(result.fits) == [3]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: psr.efa(holzinger()[ITEMS], [2, 6]), "9 items identify at most 5"),
        (lambda: psr.efa(holzinger()[ITEMS], 0), "nfactors= must be"),
        (lambda: psr.efa(holzinger()[ITEMS], "3"), "nfactors= must be"),
        (lambda: psr.efa(holzinger()[ITEMS], 2, rotation="biquartimin"), "rotation failed"),
        (lambda: explored().loadings(), "Say which fit"),
        (lambda: explored()[4], "no fit with nfactors=4"),
        (lambda: explored().cfa_syntax(3, cutoff=2), "cutoff="),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(psr.SemError, match=message):
        call()
