"""The information of incomplete rows as an operator, against the matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pysemrobust.estimation.losses import geometry
from pysemrobust.inference.measures import complete
from pysemrobust.sample import information
from pysemrobust.sample.moments import solved
from pysemrobust.sample.patterns import Patterns
from tests.resampling.drawing import TWO, fitted, pupils


@pytest.mark.parametrize("observed", [True, False])
@pytest.mark.parametrize("least", [0, 1])
def test_products_and_solutions_are_the_matrixs(observed, least):
    rng = np.random.default_rng(1)
    rows = (rng.normal(size=(5, 5)) + 2 * np.eye(5)) @ rng.exponential(size=(5, 200))
    rows[1:][rng.random((4, 200)) < 0.25] = np.nan
    patterns = Patterns(rows, rng.uniform(0.5, 2, 200))
    mean, cov, _ = patterns.saturated()
    kept, vectors = np.arange(20) % 9 >= least, rng.normal(size=(20, 3))
    own = information.PatternInformation(patterns.at(mean + 0.05, 0.95 * cov), kept, observed=observed)
    expected = own.times(vectors), own.solve(vectors)
    own.small = False
    assert_allclose(own.times(vectors), expected[0], atol=1e-12)
    assert_allclose(own.solve(vectors), expected[1], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("options", [{"estimator": "MLR"}, {"cluster": "room", "fixed_x": False}, {}])
def test_a_fit_needs_no_matrix_of_moments_by_moments(options, monkeypatch):
    def results():
        fit = fitted(TWO + "; textual ~ x9", pupils("holes"), missing="fiml", **options)
        return fit.parameter_estimates()[["est", "se"]], fit.fit_measures()

    table, measures = results()
    monkeypatch.setattr(information, "FEW_MOMENTS", 0)
    monkeypatch.setattr(complete, "FEW_MOMENTS", 0)
    monkeypatch.setattr(solved, "_HELD", 0 if "cluster" in options else 10**6)
    monkeypatch.setattr(geometry, "_LARGE_JACOBIAN", 0)
    monkeypatch.delattr(information.PatternInformation, "_matrix")
    found_table, found = results()
    assert_allclose(found_table, table, rtol=1e-6, atol=1e-8)
    probed = measures.index.str.endswith(".robust") & (not options)
    assert_allclose(found[~probed], measures[~probed], rtol=1e-6, atol=1e-8)
    if not options:  # Probes that give four digits of thousands of moments give two of these 33.
        assert found["rmsea.robust"] == pytest.approx(measures["rmsea.robust"], rel=0.03)


def test_each_case_is_solved_once_under_a_progress_bar(monkeypatch, capsys):
    counts, solve = [], information.PatternInformation._solve

    def counted(self, vectors):
        counts.append(vectors.shape[1])
        return solve(self, vectors)

    monkeypatch.setattr(information, "FEW_MOMENTS", 0)
    monkeypatch.setattr(complete, "FEW_MOMENTS", 0)
    monkeypatch.setattr(information.PatternInformation, "_solve", counted)
    fit = fitted(TWO, pupils("holes"), missing="fiml", estimator="MLR", progress=True)
    assert fit.fit_measures()["ntotal"] == sum(counts)
    assert "influences" in capsys.readouterr().err
