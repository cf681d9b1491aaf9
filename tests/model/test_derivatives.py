"""Every closed-form derivative against central differences, away from the minimum."""

import numpy as np
import pytest

from pysemrobust.api.fit import fitted_of
from tests.samples import data, quiet

MODEL = """
f =~ x1 + a*x2 + a*x3
g =~ x4 + x5 + x6
g ~ f + ageyr
x1 ~~ x4
x3 ~ x5
x5 ~ x3
"""
MEANS = MODEL + "x1 + x2 ~ m*1\nf ~ 1"
ORDINAL = ["x2", "x3", "x4", "x5"]
CASES = {
    "ml": (MODEL, "holzinger.csv", {}),
    "means": (MEANS, "holzinger.csv", {"group": "school"}),
    "fiml": (MEANS, "missing", {"missing": "fiml"}),
    "gls": (MEANS, "holzinger.csv", {"estimator": "GLS"}),
    "augmented": (MEANS, "holzinger.csv", {"estimator": "ULS", "moments": "augmented"}),
    "delta": (MODEL.replace("x5 ~ x3", ""), "ordinal", {"ordered": ORDINAL}),
    "theta": (MODEL, "ordinal", {"ordered": ORDINAL, "parameterization": "theta"}),
}


def differences(function, theta, step=1e-6):
    return np.array(
        [(function(theta + step * e) - function(theta - step * e)) / (2 * step) for e in np.eye(len(theta))]
    )


@pytest.fixture(scope="module", params=CASES)
def place(request):
    model, source, options = CASES[request.param]
    results = fitted_of(quiet(model, data(source), max_iterations=2, **options))
    state = results.asymptotics.state
    return (
        results,
        state.objective,
        state.theta * np.random.default_rng(0).uniform(0.97, 1.03, len(state.theta)),
    )


def close(exact, numerical):
    np.testing.assert_allclose(exact, numerical, atol=2e-6 * np.abs(numerical).max())


def test_gradient(place):
    _, objective, theta = place
    close(objective.at(theta).gradient, differences(lambda at: objective.at(at).value, theta))


def test_hessian(place):
    _, objective, theta = place
    close(objective.at(theta).hessian, differences(lambda at: objective.at(at).gradient, theta))


def test_jacobian(place):
    _, objective, theta = place
    model = objective.structure.groups[0]
    numerical = differences(lambda at: objective.at(at).points[0].vector, theta)[model.parameters]
    close(model.fold(objective.at(theta).points[0].geometry.jacobian.T), numerical)


@pytest.mark.parametrize("kind", ["std.all", "std.lv", "std.nox"])
def test_standardised_jacobian(place, kind):
    results, objective, theta = place

    def standardised(at):
        return results.reported.standardized(objective.at(at).points, kind)

    close(standardised(theta).jacobian.T, differences(lambda at: standardised(at).values, theta))
