"""Refits that lie near the full estimate are found from gradients alone, and are still checked."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pysemrobust.api.fit import fitted_of
from pysemrobust.resampling import stacked
from pysemrobust.resampling.jackknife import Jackknife
from pysemrobust.resampling.refits import Refitter
from pysemrobust.resampling.secant import Secants

from .drawing import TWO, fit_draws, fitted, pupils


def leaving_out(fit):
    own = fitted_of(fit)
    return Refitter(own.asymptotics, Jackknife(own.problem.sample, own.plan, str))


def test_the_steps_are_those_of_the_updated_matrix():
    rng = np.random.default_rng(0)
    inverse = np.diag(rng.uniform(1, 2, 4))
    secants, gradient = Secants(inverse), rng.normal(size=4)
    for move in rng.normal(size=(3, 4)):
        change = move * rng.uniform(1, 3, 4)
        secants.learn(np.array([change, move]), np.array([-change, change]))
        turn = np.eye(4) - np.outer(move, change) / (move @ change)
        inverse = turn @ inverse @ turn.T + np.outer(move, move) / (move @ change)
    steps, lengths = secants.steps(np.array([gradient, gradient]))
    assert_allclose(steps, [-secants.inverse @ gradient, -inverse @ gradient])
    assert_allclose(lengths, -steps @ gradient)


@pytest.mark.parametrize(
    ("model", "kind", "options"),
    [
        (TWO, "plain", {}),
        (f"{TWO}; textual ~ x9; a == b - 0.1", "plain", {"meanstructure": True}),
        (TWO, "holes", {"missing": "fiml", "group": "school", "group_equal": "loadings"}),
    ],
)
def test_a_refit_without_one_row_forms_one_matrix(model, kind, options, monkeypatch):
    fitter = leaving_out(fitted(model, pupils(kind), **options))
    formed, steps = [], stacked._States.steps

    def counted(self, chosen, *, newton):
        formed.extend(chosen)
        return steps(self, chosen, newton=newton)

    monkeypatch.setattr(stacked._States, "steps", counted)
    found = fit_draws(fitter, range(12))
    assert len(formed) == 12
    fitter.stack = None
    assert_allclose(found.theta, fit_draws(fitter, range(12)).theta, rtol=1e-6, atol=1e-7)


def test_a_refit_that_is_not_identified_is_noticed():
    """Only the first row correlates the two factors, which have two indicators each."""
    rng = np.random.default_rng(1)
    half = np.repeat(rng.normal(size=(30, 2)), 2, axis=1) + 0.5 * rng.normal(size=(30, 4))
    rows = np.vstack([np.full(4, 2.0), half, half * [1, 1, -1, -1]])
    fit = fitted("f =~ a + b; g =~ c + d", pd.DataFrame(rows, columns=list("abcd")))
    assert fit.converged
    assert fit_draws(leaving_out(fit), range(1)).faults == {0: "The model is not identified."}
