"""FIML with auxiliary variables: the joint fit gives the inference, and the tables show the model alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysemrobust.core.arrays import Floats
from pysemrobust.core.blocks import dense, is_sparse
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import minimise
from pysemrobust.estimation.start import independence_start
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.fit_tests.statistics import FitTest, FitTests
from pysemrobust.inference.measures.catalogue import residual_measures
from pysemrobust.inference.quantities import Quantities
from pysemrobust.inference.uncertainty import Facts, Uncertainty
from pysemrobust.model.baseline import independence
from pysemrobust.model.structure import GroupModel, Structure
from pysemrobust.postfit.missing.view import View, objective_of
from pysemrobust.problem import Problem
from pysemrobust.problem.missing import with_correlates
from pysemrobust.problem.results import entry

_KIND = "for a fit with auxiliary="
#: These would count the auxiliary variables' own moments and parameters.
_JOINT_MEASURES = ("gfi", "agfi", "pgfi", "ecvi")
_BASELINE_STEPS = 250


def fit_with_auxiliary(problem: Problem, solve: Callable[[Problem], FittedModel]) -> "AuxiliaryModel":
    joint = solve(with_correlates(problem))
    solution = joint.asymptotics.solution
    theta = solution.state.theta[: problem.structure.size]
    view = View(problem, objective_of(problem, problem.sample), theta, solution, _KIND)
    if (draws := joint.draws) is not None and draws.theta is not None and draws.cells is not None:
        cells = _own_cells(joint.asymptotics.structure.split_cells(draws.cells), problem.structure)
        draws = replace(draws, theta=draws.theta[:, : len(theta)], cells=np.hstack(cells))
    return AuxiliaryModel(problem, view, draws, joint.notes, joint=joint)


@dataclass(frozen=True, eq=False, kw_only=True)
class AuxiliaryModel(FittedModel):
    """`joint` is the fit of the model and the auxiliary variables. Its θ and cells begin with ours."""

    joint: FittedModel

    @cached_property
    def failure(self) -> str:
        return self.joint.failure

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return _Marginal(self.joint.uncertainty, self.asymptotics.structure, self.joint.asymptotics.structure)

    @cached_property
    def tests(self) -> FitTests:
        return self.joint.tests

    def test(self, name: str) -> FitTest:
        return self.joint.test(name)

    @property
    def methods(self) -> list[tuple[str, Facts]]:
        return self.joint.methods

    @cached_property
    def baseline(self) -> FitTests | None:
        """The model's variables are independent, and the auxiliary ones keep all their parameters."""
        joint, groups, own = self.joint.asymptotics, self.problem.sample.groups, self.asymptotics.structure
        correlated = self.problem.switches["fixed_x"] or not self.plan.conventions.independent_covariates
        plain = independence(own, [group.covariates[: None if correlated else 0] for group in groups])
        models = tuple(
            _joined(base, whole, len(model.cells), plain.size - own.size)
            for base, whole, model in zip(plain.groups, joint.structure.groups, own.groups, strict=True)
        )
        theta = np.append(independence_start(plain, groups), joint.state.theta[own.size :])
        objective = joint.state.objective
        start = Objective(Structure(models, len(theta)), objective.losses, objective.shares).at(theta)
        if start is None or not (solution := minimise(start, None, _BASELINE_STEPS)).converged:
            return None
        return FitTests(Asymptotics(self.plan, joint.observed, None, solution, joint))

    @cached_property
    def measures(self) -> Mapping[str, float]:
        self.require_solution("fit measures")
        joint = self.joint.keeping(baseline=self.baseline)
        found = {
            name: value for name, value in joint.measures.items() if not name.startswith(_JOINT_MEASURES)
        }
        return found | residual_measures(self.asymptotics) | {"npar": self.asymptotics.parameters}

    def for_member(self, name: str) -> FittedModel:
        super().for_member(name)
        if name in ("modification_indices", entry("mi")):  # The candidates are read off the table.
            return replace(self.joint, problem=replace(self.joint.problem, table=self.problem.table))
        return self.joint if name in ("score_test", "compare") else self


def _own_cells(cells: Sequence[Floats], own: Structure) -> list[Floats]:
    """The model's part of each group's cell values in the joint fit."""
    return [values[..., : len(model.cells)] for values, model in zip(cells, own.groups, strict=True)]


def _joined(base: GroupModel, whole: GroupModel, own_cells: int, shift: int) -> GroupModel:
    """A baseline, with the cells that `whole` has after the model's own. They move in θ by `shift`."""
    added = np.arange(own_cells, len(whole.cells))
    arrays: dict[str, Any] = {
        name: np.append(getattr(base, name), getattr(whole, name)[added])
        for name in ("fixed", "exogenous", "loading", "table_row")
    }
    return replace(
        base,
        names=whole.names[: whole.observed],
        observed=whole.observed,
        cells=base.cells + whole.cells[added],
        parameter=np.append(base.parameter, whole.parameter[added] + shift),
        **arrays,
    )


class _Marginal(Uncertainty):
    """Functions of the model's parameters, inferred as functions of the joint fit's by its own method."""

    def __init__(self, whole: Uncertainty, own: Structure, joint: Structure) -> None:
        self._whole, self._own, self._added = whole, own, joint.size - own.size
        self.df = whole.df

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        return dense(self._whole.matrix)[: self._own.size, : self._own.size]

    def joint(self, jacobian: Floats) -> Floats:
        return self._whole.joint(self._padded(jacobian))

    def _padded(self, jacobian: Any) -> Any:
        if is_sparse(jacobian):
            return sparse.hstack([jacobian, sparse.csr_array((jacobian.shape[0], self._added))], "csr")
        return np.pad(jacobian, ((0, 0), (0, self._added)))

    def infer(self, found: Quantities, level: float, interval: str | None = None) -> dict[str, Any]:
        def of_cells(cells: Sequence[Floats]) -> Floats:
            return found.of_cells(_own_cells(cells, self._own))

        curve = found.curve and replace(found.curve, jacobian=self._padded(found.curve.jacobian))
        lifted = replace(found, jacobian=self._padded(found.jacobian), of_cells=of_cells, curve=curve)
        return self._whole.infer(lifted, level, interval)

    def wald(self, stat: float, df: int, jacobian: Floats) -> dict[str, float]:
        return self._whole.wald(stat, df, self._padded(jacobian))

    def facts(self) -> Facts:
        return self._whole.facts()
