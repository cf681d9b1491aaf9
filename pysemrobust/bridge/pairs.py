"""Each quantity of a fit beside lavaan's, with the difference that is allowed."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pysemrobust.bridge import gaps
from pysemrobust.bridge.errors import LavaanError
from pysemrobust.bridge.gaps import Gap, reason_for
from pysemrobust.bridge.r.values import Frame
from pysemrobust.bridge.refit import Refit
from pysemrobust.bridge.translation.estimator import LISREL_TESTS
from pysemrobust.bridge.translation.limits import incomparable
from pysemrobust.bridge.translation.standins import WideModel
from pysemrobust.core.arrays import Floats
from pysemrobust.core.blocks import dense, quadratic_forms
from pysemrobust.errors import SemError
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.covariance import distribution_free, normal_theory
from pysemrobust.postfit import estimates, measures
from pysemrobust.postfit.comparison.difference import default_method, difference
from pysemrobust.postfit.comparison.nesting import require_comparable
from pysemrobust.postfit.levels.scores import level_scores
from pysemrobust.postfit.missing.auxiliary import AuxiliaryModel
from pysemrobust.postfit.modification import indices as modification
from pysemrobust.postfit.prediction import scores

#: lhs, op, rhs, group and level. The level is 0 in a model of one.
Key = tuple[str, str, str, int, int]

#: (absolute, relative). In the first four the absolute part counts in the parameter's own `units`.
TOLERANCES = {
    gaps.ESTIMATE: (2e-3, 5e-5),
    gaps.SE: (2e-4, 5e-4),
    gaps.STANDARDIZED: (3e-4, 1e-4),
    gaps.STANDARDIZED_SE: (2e-6, 1e-3),
    gaps.TEST: (2e-4, 2e-4),
    gaps.MEASURE: (2e-4, 2e-4),
    gaps.INDEX: (5e-3, 2e-3),
    gaps.CHANGE: (5e-3, 2e-3),
    gaps.SCORE: (1e-3, 1e-3),
    gaps.DIFFERENCE: (1e-3, 1e-3),
}
_TEST_COLUMNS = ("stat", "df", "pvalue", "scaling_factor", "shift")
_LIKELIHOODS = ("logl", "unrestricted.logl", "aic", "bic", "bic2")
_COUNTS = ("npar", "df", "baseline.df", "ntotal", "standard df")


class Pair(NamedTuple):
    """`None` is a quantity that one side does not have, and NaN one that it leaves undefined."""

    section: str
    name: str
    ours: float | None
    theirs: float | None
    tolerance: float

    @property
    def agrees(self) -> bool:
        return self.excess <= 1

    @property
    def excess(self) -> float:
        """The difference as a multiple of the tolerance."""
        if self.ours is None or self.theirs is None:
            return math.nan
        return abs(self.ours - self.theirs) / self.tolerance


def pair(section: str, name: str, ours: float | None, theirs: float | None, unit: float = 1.0) -> Pair:
    absolute, relative = TOLERANCES[section]
    if name in _LIKELIHOODS:  # their size says nothing of their accuracy
        absolute, relative = 2e-3, 1e-8
    elif name in _COUNTS:
        absolute, relative = 1e-6, 0.0
    size = abs(theirs) if theirs is not None and math.isfinite(theirs) else 0.0
    return Pair(section, name, ours, theirs, absolute * unit + relative * size)


def by_key(table: Any, column: str) -> dict[Key, float]:
    """One column of either side's table. A definition's right side is left out: lavaan rewrites it."""
    if column not in table:
        return {}
    found = {}
    levels = table["level"] if "level" in table else np.zeros(len(table["lhs"]))
    for lhs, op, rhs, group, value, level in zip(
        *(table[c] for c in ("lhs", "op", "rhs", "group", column)), levels, strict=True
    ):
        if op == ":=":
            found[lhs, op, "", 0, 0] = float(value)
        elif op not in ("==", "<", ">"):
            first, second = sorted((lhs, rhs)) if op == "~~" else (lhs, rhs)
            found[first, op, second, int(group), int(level)] = float(value)
    return found


class Pairing:
    """The pairs of one fit. `gaps` grows by whatever either side turns out unable to compute."""

    def __init__(self, fitted: FittedModel, refit: Refit) -> None:
        self.fitted, self.refit = fitted, refit
        self.release = refit.call.release
        self.gaps = [*refit.call.gaps, *incomparable(fitted, self.release)]
        self._own_estimates = estimates.parameter_estimates(fitted)

    def pairs(self) -> Iterator[Pair]:
        yield from self._estimates()
        yield from self._standardized()
        if self.fitted.plan.tests:
            yield from self._tests()
            yield from self._measures()
        yield from self._indices()
        yield from self.scores()

    def ask(self, sections: tuple[str, ...], function: str, *arguments: object) -> Any:
        """lavaan's answer, or None if it has none or the sections are not compared."""
        if all(map(self._is_left_out, sections)):
            return None
        try:
            return self.refit.ask(function, *arguments)
        except LavaanError as error:
            self.gaps.append(Gap(dict.fromkeys(sections, ".*"), str(error)))
            return None

    def _is_left_out(self, section: str) -> bool:
        return any(gap.scope.get(section) == ".*" for gap in self.gaps)

    def name(self, key: Key) -> str:
        lhs, op, rhs, group, level = key
        labels = [each.label for each in self.fitted.problem.sample.groups]
        where = f" [{labels[group - 1]}]" if len(labels) > 1 and 0 < group <= len(labels) else ""
        return f"{lhs} {op} {rhs}".rstrip() + where + (f" [level {level}]" if level else "")

    @cached_property
    def _units(self) -> dict[Key, float]:
        """Each row's standard error under normal theory, or under Γ for ordinal data, whatever `se` says.

        A row without one, such as a parameter at its bound, takes a fraction of the free ones' instead.
        """
        asymptotics, ordinal = self.fitted.asymptotics, self.fitted.plan.ordinal
        if isinstance(self.fitted, AuxiliaryModel):
            return Pairing(self.fitted.joint, self.refit)._units
        cov = np.nan_to_num(dense((distribution_free if ordinal else normal_theory)(asymptotics)))
        jacobian = np.nan_to_num(dense(self.fitted.reported.estimated(asymptotics.points).jacobian))
        for point in asymptotics.points:  # a composite's variance and intercept move with its weights
            if composites := (model := point.shape.model).composites:
                slopes = model.fold(point.derived_jacobian()[composites.derived].T).T
                jacobian[np.ix_(model.table_row[composites.derived], model.parameters)] = slopes
        alone = asymptotics.expected.information.diagonal().clip(min=1e-300) ** -0.5
        floor = np.abs(jacobian) @ (alone * np.median(np.sqrt(cov.diagonal().clip(min=0)) / alone)) / 10
        units = np.fmax(np.sqrt(quadratic_forms(jacobian, cov).clip(min=0)), floor)
        units[units == 0] = 0.02 if ordinal else 1e-9  # the former derives residual variances from the rest
        return by_key(self._own_estimates.assign(unit=units), "unit")

    def _rows(
        self, section: str, ours: Mapping[Key, float], theirs: Mapping[Key, float], units: Mapping[Key, float]
    ) -> Iterator[Pair]:
        for key in {**ours, **theirs}:
            mine, other = ours.get(key), theirs.get(key)
            if not mine and not other:  # fixed at zero, or left out, on both sides
                continue
            if mine is None and (key[0] in self.refit.call.hidden or key[2] in self.refit.call.hidden):
                continue
            yield pair(section, self.name(key), mine, other, units.get(key, 1.0))

    def distance(self) -> float:
        """The largest difference in an estimate, as a multiple of its tolerance."""
        ours, theirs = by_key(self._own_estimates, "est"), by_key(self.refit.ask("estimates"), "est")
        found = self._rows(gaps.ESTIMATE, ours, theirs, self._units)
        compared = (each for each in found if not reason_for(self.gaps, gaps.ESTIMATE, each.name))
        return max((each.excess for each in compared if math.isfinite(each.excess)), default=0.0)

    def starting_values(self) -> Frame:
        """This fit's estimates, for lavaan to start from."""
        table = self._own_estimates
        names = {column: table[column].tolist() for column in ("lhs", "op", "rhs")}
        numbers = [column for column in ("group", "level", "est") if column in table]
        return Frame({**names, **{column: table[column].to_numpy(float) for column in numbers}})

    def _estimates(self) -> Iterator[Pair]:
        ours, theirs = self._own_estimates, self.refit.ask("estimates")
        yield from self._rows(gaps.ESTIMATE, by_key(ours, "est"), by_key(theirs, "est"), self._units)
        if self.fitted.plan.se != "none":
            yield from self._rows(gaps.SE, by_key(ours, "se"), by_key(theirs, "se"), self._units)

    def _standardized(self) -> Iterator[Pair]:
        ours, errors = (
            estimates.standardized_solution(self.fitted),
            not self._is_left_out(gaps.STANDARDIZED_SE),
        )
        theirs = self.ask((gaps.STANDARDIZED, gaps.STANDARDIZED_SE), "standardized", errors) or {}
        yield from self._rows(gaps.STANDARDIZED, by_key(ours, "est_std"), by_key(theirs, "est.std"), {})
        if self.fitted.plan.se != "none":
            yield from self._rows(gaps.STANDARDIZED_SE, by_key(ours, "se"), by_key(theirs, "se"), {})

    def _tests(self) -> Iterator[Pair]:
        ours, theirs = measures.tests(self.fitted), self.refit.tests()
        for name in ours.index:
            other = theirs.get("standard" if name == "bollen.stine" else LISREL_TESTS.get(name, name))
            for j, column in enumerate(_TEST_COLUMNS):
                mine = float(ours[column].loc[name])
                yield pair(gaps.TEST, f"{name} {column}", mine, None if other is None else float(other[j]))

    def _measures(self) -> Iterator[Pair]:
        ours = {str(name): value for name, value in measures.fit_measures(self.fitted).items()}
        reference = self.fitted.plan.reference
        if reason_for(self.gaps, gaps.TEST, f"{reference} stat"):
            reference = "standard"
        found = self.ask((gaps.MEASURE,), "measures", LISREL_TESTS.get(reference, reference))
        theirs = dict(zip(found["name"], found["value"].tolist(), strict=True)) if found else {}
        for name in ours | theirs:
            yield pair(gaps.MEASURE, name, ours.get(name), theirs.get(name))

    def _indices(self) -> Iterator[Pair]:
        if not self.fitted.asymptotics.df or self.fitted.problem.call == "sam":
            return
        if isinstance(self.fitted, WideModel):
            yield pair(gaps.INDEX, "all", None, None)
            return
        ours = modification.modification_indices(
            self.fitted.for_member("modification_indices"), False, 0.0, None
        )
        theirs = self.ask((gaps.INDEX, gaps.CHANGE), "modification") or {}
        if not self.fitted.admissible and any(
            "starting values imply" in text for text in self.refit.warnings
        ):
            reason = "At this improper solution lavaan does not take its indices at the estimates."
            self.gaps.append(Gap(gaps.INDICES, reason))
        indices, changes = by_key(ours, "mi"), by_key(ours, "epc")
        yield from self._rows(gaps.INDEX, indices, by_key(theirs, "mi"), {})
        units = {key: abs(changes[key]) / math.sqrt(mi) for key, mi in indices.items() if mi > 0}
        yield from self._rows(gaps.CHANGE, changes, by_key(theirs, "epc"), units)

    def scores(self, *, with_means: bool = False, weights: Floats | None = None) -> Iterator[Pair]:
        """For each factor and method, the case on which the two differ most.

        `with_means` takes lavaan's from a fit with free intercepts. With `weights`, one for each row, their
        distance from the factor's mean is divided by the root of the weight.
        """
        call = self.refit.call
        problem, positions = self.fitted.problem, call.positions
        if not problem.model.latent or positions is None or problem.plan.ordinal or problem.data is None:
            return
        if self._is_left_out(gaps.SCORE):
            yield from (pair(gaps.SCORE, factor, None, None) for factor in problem.model.latent)
            return
        if problem.plan.two_level:
            yield from self._level_scores()
            return
        for method in ("regression", "Bartlett"):
            try:
                ours = scores.predict(self.fitted, None, method)
            except SemError as error:
                ours = None
                self.gaps.append(Gap({gaps.SCORE: f".*{method}.*"}, str(error)))
            again = (call.function, call.arguments) if with_means else ()
            theirs = self.ask((gaps.SCORE,), "scores", method, *again)
            for factor in problem.model.latent:
                name = f"{factor} ({method})"
                if ours is None or theirs is None:
                    yield pair(gaps.SCORE, name, None, None)
                    continue
                yield _furthest(name, ours[factor].to_numpy(), self._by_row(theirs, factor, weights))

    def _level_scores(self) -> Iterator[Pair]:
        table, data = self.fitted.problem.table, self.fitted.problem.data
        assert data is not None
        for level in (level for level in (1, 2) if table.variables(1, level).latent):
            ours = level_scores(self.fitted, None, "regression", level)
            if level == 2:
                ours = ours.iloc[data.keys["cluster"].codes]
            theirs = self.ask((gaps.SCORE,), "level_scores", level) or {}
            for factor in ours:
                yield _furthest(
                    f"{factor} [level {level}]", ours[factor].to_numpy(), self._by_row(theirs, str(factor))
                )

    def _by_row(self, theirs: Any, factor: str, weights: Floats | None = None) -> Floats:
        data, positions = self.fitted.problem.data, self.refit.call.positions
        assert data is not None and positions is not None
        found = np.full(len(data.index), np.nan)
        for group in theirs.values():
            if factor in group["scores"]:
                rows, values = positions[group["rows"].astype(int) - 1], group["scores"][factor]
                if weights is not None:
                    mean = group["means"][factor]
                    values = mean + (values - mean) / np.sqrt(weights[rows])
                found[rows] = values
        return found


def difference_pairs(first: Pairing, second: Pairing, method: str) -> Iterator[Pair]:
    """The test between two nested fits. Why lavaan cannot give it, if so, is added to the first's gaps."""
    wide, narrow = sorted((first.fitted, second.fitted), key=lambda each: each.asymptotics.df)
    require_comparable(wide, narrow, "the two fits")
    used = default_method(wide) if method == "default" else method
    ours = difference(narrow, wide, used)
    first.gaps += [
        Gap({gaps.DIFFERENCE: ".*"}, gap.reason) for gap in second.gaps if gap.covers(gaps.DIFFERENCE, "")
    ]
    theirs = first.ask((gaps.DIFFERENCE,), "difference", second.refit.fit, method)
    values = {"chisq_diff": ours.stat, "df_diff": ours.df, "pvalue": ours.pvalue}
    for j, (column, value) in enumerate(values.items()):
        name = f"{used} {column}" if ours.df else column
        yield pair(gaps.DIFFERENCE, name, float(value), None if theirs is None else float(theirs[j]))


def _furthest(name: str, ours: Any, theirs: Any) -> Pair:
    both = np.flatnonzero(np.isfinite(ours) & np.isfinite(theirs))
    if not len(both):
        return pair(gaps.SCORE, name, math.nan, math.nan)
    worst = both[np.abs(ours - theirs)[both].argmax()]
    return pair(gaps.SCORE, name, float(ours[worst]), float(theirs[worst]), float(theirs[both].std()) + 1e-9)
