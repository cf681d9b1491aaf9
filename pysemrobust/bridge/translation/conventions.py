"""Augmented moments, the partial likelihood and LISREL's conventions, as near as lavaan comes to them."""

import numpy as np

from pysemrobust.bridge.gaps import (
    ALL_BUT_COUNTS,
    DIFFERENCE,
    ERRORS,
    INDICES,
    LIKELIHOODS,
    MEASURE,
    ROBUST_TESTS,
    SCORE,
    TEST,
)
from pysemrobust.bridge.translation import inputs
from pysemrobust.bridge.translation.call import Call
from pysemrobust.core.arrays import Floats
from pysemrobust.estimation.losses.squares import LeastSquares
from pysemrobust.fitted import FittedModel
from pysemrobust.problem import Problem
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.rows.dataset import Dataset

_OF_ROWS = (
    "data",
    "group",
    "cluster",
    "sampling.weights",
    "sampling.weights.normalization",
    "std.ov",
    "missing",
)


def add_conventions(call: Call, fitted: FittedModel, data: Dataset | None) -> None:
    plan = fitted.plan
    if plan.augmented:
        _augmented(call, fitted)
        if plan.weight != "ml":
            return
    if plan.mimic == "lisrel":
        _lisrel(call, fitted, data)
    elif plan.likelihood == "partial":
        _partial(call, fitted, data)


def give_weight(call: Call, fitted: FittedModel, cause: str) -> None:
    """Hand lavaan a weight matrix that it cannot compute."""
    if "WLS.V" in call.arguments:
        return
    losses = [loss for loss in fitted.asymptotics.state.objective.losses if isinstance(loss, LeastSquares)]
    matrices = [loss.weight.weigh(np.eye(len(loss.target.vector))) for loss in losses]
    call.arguments["WLS.V"] = inputs.per_group(matrices)
    call.notes.append(f"The weight matrix depends on {cause}, so lavaan was given it, and did not check it.")


def _augmented(call: Call, fitted: FittedModel) -> None:
    call.arguments["meanstructure"] = True
    if fitted.plan.weight != "ml":
        call.lacks(ALL_BUT_COUNTS, "lavaan does not fit augmented moments, which matters except under ML.")
        return
    call.notes.append("ML of augmented moments is ML with a mean structure, which lavaan fitted.")
    if fitted.plan.likelihood == "wishart" and fitted.plan.mimic != "lisrel":
        call.arguments["likelihood"] = "normal"
        scope = ERRORS | INDICES | dict.fromkeys((TEST, MEASURE, DIFFERENCE), ".*")
        call.lacks(scope, "lavaan's Wishart likelihood has the divisor N − 1, and augmented moments N.")
    call.lacks({MEASURE: ".?gfi"}, "lavaan's goodness of fit is that of central moments.")
    if any(_misses_means(point.target, point.implied.mean) for point in fitted.asymptotics.points):
        scope = {TEST: r"(?!standard |yuan\.bentler\.mplus ).*"}
        scope |= {} if fitted.plan.scaled_test == "yuan.bentler.mplus" else ROBUST_TESTS | scope
        scope |= ERRORS if fitted.plan.middle == "moments" else {}
        call.lacks(
            scope, "With restricted means, results from the Γ of central moments agree only in the limit."
        )


def _misses_means(group: GroupMoments, fitted: Floats) -> bool:
    return bool((np.abs(group.mean - fitted) > 1e-6 * np.sqrt(group.cov.diagonal())).any())


def _partial(call: Call, fitted: FittedModel, data: Dataset | None) -> None:
    plan, problem = fitted.plan, fitted.problem
    call.arguments["likelihood"] = "normal"
    if not plan.unbiased:
        return
    if data is not None and data.weights is not None:
        call.arguments.pop("std.ov", None)
        call.arguments["data"] = inputs.stretched_rows(problem, data)
    else:
        _as_moments(call, problem, data, less=0)
    call.notes.append("For the partial likelihood, lavaan fitted covariances with the divisor N − 1.")
    casewise = plan.middle in ("moments", "scores") or plan.information == "first.order"
    scope = ROBUST_TESTS | {SCORE: ".*"} | (ERRORS if casewise and not call.waves else {})
    call.lacks(scope, "lavaan has no partial likelihood, so it did not see the rows as they are.")


def _as_moments(call: Call, problem: Problem, data: Dataset | None, *, less: int) -> None:
    call.arguments = {name: value for name, value in call.arguments.items() if name not in _OF_ROWS}
    call.arguments |= inputs.fitted_moments(problem, data, less=less)
    call.arguments |= {"sample.cov.rescale": False, "meanstructure": problem.table.meanstructure}


def _lisrel(call: Call, fitted: FittedModel, data: Dataset | None) -> None:
    """LISREL counts N − 1 cases in each group, and takes means and covariances as independent."""
    plan, problem = fitted.plan, fitted.problem
    # lavaan's Wishart likelihood is LISREL's only for the covariances of one group.
    unlike, means = len(problem.sample.groups) > 1 or plan.augmented, problem.table.meanstructure
    reason = "lavaan does not have these conventions of mimic='LISREL'."
    call.arguments["fixed.x"] = problem.switches["fixed_x"]
    call.notes.append("lavaan has no mimic='LISREL', and was given the options that come nearest.")
    fourth = plan.middle == "moments"
    if unlike or means:
        call.lacks(ROBUST_TESTS | (ERRORS if fourth else {}), reason)
    if plan.weight != "ml" or not unlike:
        call.lacks(INDICES, "lavaan's modification indices count N cases, and LISREL's N − 1.")
    if plan.weight == "ml":
        call.arguments["likelihood"] = "normal" if unlike else "wishart"
        if unlike:
            _as_moments(call, problem, data, less=1)
            call.lacks({MEASURE: f"{LIKELIHOODS}|ntotal|fmin|.*rmr.*|.*gfi", SCORE: ".*"}, reason)
        return
    if plan.middle == "normal" or unlike:
        call.lacks(ERRORS, reason)
    if plan.weight == "uls" or (plan.weight != "gls" and (means or plan.normal_diagonal)):
        give_weight(call, fitted, "LISREL's conventions")
        if means:  # the means' block is not diagonal
            call.weight = "wls"
            call.lacks({TEST: r"(standard|lisrel\.c1) pvalue", MEASURE: r"(baseline\.)?pvalue"}, reason)
