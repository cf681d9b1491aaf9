"""One model, fitted to each of several imputed data sets and pooled."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import (
    ConvergenceWarning,
    EstimationError,
    Note,
    OptionError,
    SemWarning,
)
from pysemrobust.estimation.optimizer import minimise
from pysemrobust.estimation.solving import solve_baseline
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.estimates import Estimates
from pysemrobust.inference.uncertainty import Facts, Uncertainty
from pysemrobust.postfit.missing.estimates import PooledEstimates, PooledUncertainty
from pysemrobust.postfit.missing.tests import PooledTests, pooled_measures
from pysemrobust.postfit.missing.view import View, objective_of
from pysemrobust.problem.imputations import named, stacked_sample
from pysemrobust.problem.results import Special

_KIND = "for a fit that is pooled over imputed data sets"
_STACKED_STEPS = 250


def pool(sets: Mapping[str, FittedModel]) -> "PooledModel":
    """Sets without a solution are left out and named, unless they are half or more."""
    if any(type(fitted) is not FittedModel for fitted in sets.values()):
        raise OptionError("This kind of model is not pooled over imputed data sets. Fit each set by itself.")
    used = {name: fitted for name, fitted in sets.items() if not fitted.failure}
    failed = [name for name in sets if name not in used]
    if len(used) < 2 or len(failed) >= len(used):
        raise EstimationError(
            f"The model has no solution in {named(failed)} of {len(sets)}, too many to pool the rest. "
            f"In {failed[0]}: {sets[failed[0]].failure}"
        )
    _require_same_signs(used)
    fits = list(used.values())
    problem, stacked = fits[0].problem, stacked_sample([fitted.problem for fitted in fits])
    solutions = [fitted.asymptotics.solution for fitted in fits]
    solution = replace(
        solutions[0],
        iterations=max(each.iterations for each in solutions),
        active=np.all([each.active for each in solutions], axis=0),
    )
    # The design, the counts and the gaps are alike in all the sets, and the reports read them off the rows.
    pairs = zip(stacked.groups, problem.sample.groups, strict=True)
    groups = tuple(replace(whole, rows=own.rows, weights=own.weights) for whole, own in pairs)
    problem = replace(problem, sample=replace(problem.sample, groups=groups))
    theta = np.mean([each.state.theta for each in solutions], axis=0)
    view = View(problem, objective_of(problem, stacked), theta, solution, _KIND)
    notes = _notes(used)
    if failed:
        text = (
            f"The model has no solution in {named(failed)}, so only the other {len(used)} are pooled, which "
            f"may understate the uncertainty. In {failed[0]}: {sets[failed[0]].failure}"
        )
        notes.append(Note(text, ConvergenceWarning))
    return PooledModel(problem, view, notes=tuple(notes), sets=sets)


def _require_same_signs(sets: Mapping[str, FittedModel]) -> None:
    """A factor that no marker orients may be mirrored in some sets, and its loadings would cancel."""
    first = next(iter(sets.values())).asymptotics.points
    for g, model in enumerate(point.shape.model for point in first):
        for factor in np.unique(model.cells.column[model.loading]).tolist():
            cells = model.loading & (model.cells.column == factor)
            if model.fixed[cells & (model.parameter < 0)].any():
                continue
            loadings = {name: fitted.asymptotics.points[g].values[cells] for name, fitted in sets.items()}
            if turned := [name for name, own in loadings.items() if own @ first[g].values[cells] < 0]:
                raise EstimationError(
                    f"The factor {model.names[factor]!r} has the opposite sign in {named(turned)}, so it "
                    "cannot be pooled. List a strong indicator first, or fix its loading."
                )


def _notes(sets: Mapping[str, FittedModel]) -> list[str]:
    """The warnings of all the sets as they are, and the others under the sets that have them."""
    shared = [note for note in next(iter(sets.values())).notes if all(note in f.notes for f in sets.values())]
    others: dict[tuple[type[SemWarning], str], dict[str, str]] = {}
    for name, fitted in sets.items():
        for note in (note for note in fitted.notes if note not in shared):
            category = note.category if isinstance(note, Note) else SemWarning
            # Warnings that differ only in their numbers are one warning.
            words = "".join(letter for letter in note if letter.isalpha())
            others.setdefault((category, words), {})[name] = note
    for (category, _), own in others.items():
        first = next(iter(own))
        example = f", as in {first}" if len(set(own.values())) > 1 else ""
        shared.append(Note(f"In {named(list(own))}{example}: {own[first]}", category))
    return shared


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledModel(FittedModel):
    """`asymptotics` is the model at the mean estimates, against the moments of all the `sets` together."""

    sets: Mapping[str, FittedModel]
    reference_law = "F"

    @cached_property
    def used(self) -> dict[str, FittedModel]:
        return {name: fitted for name, fitted in self.sets.items() if not fitted.failure}

    @cached_property
    def complete_df(self) -> float:
        """The degrees of freedom without missing values: a design's, or the cases less the parameters."""
        sample, plan = self.problem.sample, self.plan
        if plan.cluster or plan.strata or plan.subject or plan.fpc or plan.replication:
            return max(float(sample.freedom), 1.0)
        return max(float(sum(group.count for group in sample.groups) - self.asymptotics.parameters), 1.0)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        fits = self.used.values()
        thetas = np.array([fitted.asymptotics.state.theta for fitted in fits])
        return PooledUncertainty([fitted.estimates for fitted in fits], thetas, self.complete_df)

    @cached_property
    def estimates(self) -> Estimates:
        sets = [fitted.estimates for fitted in self.used.values()]
        scales = np.mean([own.scales for own in sets], axis=0)
        return PooledEstimates(self.reported, self.asymptotics.points, self.uncertainty, scales, sets=sets)

    @cached_property
    def tests(self) -> PooledTests:
        view, stacked = self.asymptotics, None
        if self.plan.weight == "ml":
            solution = minimise(view.state, view.constraints, _STACKED_STEPS)
            stacked = self._minimum(solution.state.values) if solution.converged else None
        return PooledTests(view, [fitted.tests for fitted in self.used.values()], stacked)

    def _minimum(self, values: Floats) -> float:
        return max(float(self.asymptotics.test_counts @ values), 0.0)

    @cached_property
    def baseline(self) -> PooledTests | None:
        each = [own for fitted in self.used.values() if (own := fitted.baseline) is not None]
        if len(each) < len(self.used):
            return None
        stacked = None
        if self.tests.stacked is not None:
            solution = solve_baseline(self.problem, self.asymptotics.state.objective)
            stacked = None if solution is None else self._minimum(solution.state.values)
        return PooledTests(self.asymptotics, each, stacked)

    def _measured(self) -> Mapping[str, float]:
        return pooled_measures(self.tests, self.baseline)

    @property
    def methods(self) -> list[tuple[str, Facts]]:
        facts = [("Imputed data sets", str(len(self.used)))]
        if left := [name for name in self.sets if name not in self.used]:
            facts.append(("Left out, with no solution", ", ".join(left)))
        facts += [("Estimates", "Rubin's rules"), ("Degrees of freedom of t", "Barnard-Rubin")]
        facts.append(("Degrees of freedom of complete data", f"{self.complete_df:g}"))
        if self.plan.tests and self.asymptotics.df:
            by_d2 = self.tests.stacked is None or self.plan.flips_lead
            facts.append(("Tests of fit", "D2" if by_d2 else "D4"))
        first = next(iter(self.used.values()))
        within = [(f"{title} in each set", own) for title, own in first.methods if title == "Inference"]
        return [("Multiple imputation", facts), *within]

    @property
    def kinds(self) -> list[Special]:
        return [Special.POOLED, *super().kinds]

    def frames(self) -> object:
        """The sets as they were given: a list, or stacked."""
        datasets = {name: fitted.problem.data for name, fitted in self.sets.items()}
        frames = {name: data.frame() for name, data in datasets.items() if data is not None}
        if (column := self.problem.options.get("imputation")) is None:
            return list(frames.values())
        whole = pd.concat(frames.values())
        order = pd.Categorical(list(frames), list(frames), ordered=True)
        whole[column] = order.repeat([len(frame) for frame in frames.values()])
        whole.attrs = next(iter(frames.values())).attrs
        return whole
