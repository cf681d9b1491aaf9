"""The fit of one level's model, with the other level saturated: Ryu and West (2009).

The rows far outnumber the clusters, so the usual indices say little of level 2.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

from lavaan_syntax import ParameterTable, Row
from pysemrobust.errors import EstimationError, OptionError
from pysemrobust.fitted import FittedModel, analyse
from pysemrobust.inference.fit_tests.statistics import FitTests
from pysemrobust.inference.measures import indices
from pysemrobust.model.building import build_structure
from pysemrobust.model.constraints import build_constraints
from pysemrobust.model.implied import Implied
from pysemrobust.problem import Problem

_WORDS = {"1": 1, "within": 1, "2": 2, "between": 2}


def chosen_level(fitted: FittedModel, level: object) -> int:
    """1 or 2, from that number, "within" or "between", or the name of the model's block."""
    if not fitted.plan.two_level:
        raise OptionError("level= needs a two-level model, with 'level:' blocks.")
    labels = [block.label.lower() for block in fitted.problem.model.blocks if block.kind == "level"]
    known = dict(zip(labels, (1, 2), strict=False)) | _WORDS
    if (word := str(level).lower()) not in known:
        raise OptionError(f"level= must be 1 ('within') or 2 ('between'), not {level!r}.")
    return known[word]


@dataclass(frozen=True, eq=False)
class LevelAlone(FittedModel):
    """Its baseline is the independence model at this `level`, again with the other saturated."""

    level: int = 1

    @cached_property
    def baseline(self) -> FitTests | None:
        fitted = FittedModel(problem := _problem(self, self.level, independent=True), analyse(problem))
        return None if fitted.failure else fitted.tests

    @cached_property
    def measures(self) -> Mapping[str, float]:
        """lavaan's RMSEA counts the rows at either level. `rmsea.clusters` counts the cases of level 2."""
        found = dict(super().measures)
        if self.level == 2:
            sample = self.problem.sample
            size = len(sample.live_units) / len(sample.groups)
            found |= indices.rmsea(found["chisq"], found["df"], size, ".clusters")
        return found


def level_alone(fitted: FittedModel, level: object) -> FittedModel:
    number = chosen_level(fitted, level)
    fitted.require_solution("fit measures")
    problem = _problem(fitted, number, independent=False)
    alone = LevelAlone(problem, analyse(problem), level=number)
    if alone.failure:
        raise EstimationError(f"Level {number} cannot be fitted with the other saturated. {alone.failure}")
    return alone


def _problem(fitted: FittedModel, level: int, *, independent: bool) -> Problem:
    problem, table = fitted.problem, _table(fitted, level, independent=independent)
    kinds = [model.ordinal for model in problem.structure.groups]
    structure = build_structure(table, [group.names for group in problem.sample.groups], kinds)
    if (constraints := build_constraints(table)) is not None:
        structure = replace(structure, links=constraints.links)
    return replace(problem, table=table, structure=structure, constraints=constraints)


def _table(fitted: FittedModel, level: int, *, independent: bool) -> ParameterTable:
    """A constraint stays if all its labels do."""
    table = fitted.problem.table
    rows: list[Row] = []
    variables = []
    for group in range(1, table.groups + 1):
        for each in (1, 2):
            own = table.variables(group, each)
            written = [row for row in table if (row.group, row.level) == (group, each)]
            if each == level and not independent:
                rows += written
            else:
                rows += [row._replace(label="", plabel="") for row in written if row.exo]
                moments = _moments(fitted, group, each, covarying=each != level)
                rows += _with_units(fitted, moments, written) if each == 1 else moments
                own = own._replace(latent=())
            variables.append(own)
    numbers: dict[int, int] = {}
    for position, row in enumerate(rows):
        if row.free:
            number = row.free if row.free > 0 else -1 - position
            rows[position] = row._replace(free=numbers.setdefault(number, len(numbers) + 1))
    labels = {name for row in rows for name in (row.label, row.plabel)}
    rows += [row for row in table if row.op != ":=" and row.expression and row.expression.names <= labels]
    return replace(table, rows=tuple(rows), free_count=len(numbers), _variables=tuple(variables))


def _moments(fitted: FittedModel, group: int, level: int, *, covarying: bool) -> Iterator[Row]:
    """Free rows, yet to be numbered, for a level's moments but those of its fixed covariates."""
    table, conditional = (
        fitted.problem.table,
        fitted.plan.ordinal and fitted.problem.switches["conditional_x"],
    )
    own, upper = table.variables(group, level), table.variables(group, 2).observed
    given = {row.lhs for row in table if row.exo and (row.group, row.level) == (group, level)}
    for pair in combinations_with_replacement(own.observed, 2):
        wanted = covarying or pair[0] == pair[1] or set(pair) <= set(own.exogenous)
        if conditional and (pair[0] in given) != (pair[1] in given):
            response, covariate = sorted(pair, key=given.__contains__)
            yield Row(response, "~", covariate, group, free=-1, level=level)
        elif wanted and not set(pair) <= given:
            yield Row(pair[0], "~~", pair[1], group, free=-1, level=level)
    for name in own.observed:
        if name not in {*given, *own.ordinal} and (level == 2 or name not in upper):
            yield Row(name, "~1", "", group, free=-1, level=level)
    for row in table:
        if (row.op, row.group, row.level) == ("|", group, level):
            free = level == 2 or row.lhs not in upper
            yield Row(*row[:4], free=-1 if free else 0, value=0.0, level=level)


def _with_units(fitted: FittedModel, rows: Iterable[Row], written: list[Row]) -> Iterator[Row]:
    """An ordinal item's variance at level 1 is the unit of level 2. It stays as fitted, unless it is free."""
    group = written[0].group
    model, values = fitted.problem.structure.groups[group - 1], fitted.asymptotics.points[group - 1].values
    variances = Implied(model, values * ~model.exogenous).all_cov.diagonal()
    held = set(fitted.problem.table.variables(group, 1).ordinal)
    held -= {row.lhs for row in written if row.op == "~~" and row.lhs == row.rhs and row.free}
    for row in rows:
        if row.op == "~~" and row.lhs == row.rhs and row.lhs in held:
            yield row._replace(free=0, value=float(variances[model.names.index(row.lhs)]))
        else:
            yield row
