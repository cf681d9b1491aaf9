"""A problem: the table, the matrices and the sample, checked against each other."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lavaan_syntax import Model, ParameterTable
from pysemrobust.core.arrays import Ints
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import InferenceWarning, ModelWarning, OptionError, notes_of
from pysemrobust.model.building import build_structure
from pysemrobust.model.constraints import Constraints, build_constraints
from pysemrobust.model.structure import Ordinal, Structure
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.conflicts import idle_options
from pysemrobust.options.plan import Plan
from pysemrobust.problem.cautions import model_notes
from pysemrobust.problem.rewriting.composites import composite_table
from pysemrobust.problem.rewriting.correlations import correlation_table, with_unit_variances
from pysemrobust.problem.rewriting.search import for_search
from pysemrobust.problem.rewriting.sizes import with_sizes
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.panel.leaving import AttritionTest
from pysemrobust.sample.rows.dataset import Dataset

#: lavaan takes 1 from each group's total weight, which would be most of a total below this.
_LIGHT_GROUP = 10


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a fit but its solution. `options` are the user's; `switches` made the table."""

    call: str
    model: Model
    options: FitOptions
    switches: Mapping[str, Any]
    plan: Plan
    table: ParameterTable
    structure: Structure
    constraints: Constraints | None
    sample: SampleMoments
    data: Dataset | None
    path: Path | None
    notes: tuple[str, ...]
    variable_labels: Mapping[str, str]
    inputs: tuple[Path, ...] = ()  # every file that was read, which no output may replace
    attrition: AttritionTest | None = None
    remedy: tuple[tuple[str, str], ...] = ()  # facts on what was done about attrition
    joint: "Problem | None" = None  # a panel's waves side by side; `table` and `sample` are then only shown

    @property
    def solved(self) -> "Problem":
        """The problem whose table and sample are fitted."""
        return self.joint or self


def fixed_covariates(table: ParameterTable) -> list[set[str]]:
    """Each group's covariates whose moments the table takes from the sample."""
    fixed: list[set[str]] = [set() for _ in range(table.groups)]
    for row in table:
        if row.exo:
            fixed[row.group - 1].add(row.lhs)
    return fixed


def positions_of(chosen: Collection[str], names: Sequence[str]) -> Ints:
    return np.array([j for j, name in enumerate(names) if name in chosen], dtype=np.intp)


def assemble(
    call: str,
    model: Model,
    options: FitOptions,
    switches: Mapping[str, Any],
    plan: Plan,
    table: ParameterTable,
    sample: SampleMoments,
    data: Dataset | None,
    path: Path | None,
    data_notes: Sequence[str],
) -> Problem:
    delta = switches.get("parameterization", "delta") == "delta"
    kinds = [
        Ordinal(np.array([len(own) for own in group.thresholds]), delta) if group.thresholds else None
        for group in sample.groups
    ]
    if plan.correlation:
        table = correlation_table(table, plan, sample.groups)
    table = with_sizes(composite_table(table, plan, options), plan, options, sample.groups)
    table = for_search(table, options, sample.groups)
    structure = build_structure(table, [group.names for group in sample.groups], kinds)
    if plan.correlation:
        structure = with_unit_variances(structure, sample.groups)
    constraints = build_constraints(table)
    if constraints is not None:
        structure = replace(structure, links=constraints.links)
    require_matrix(
        structure.size, structure.pattern.width, "The information", "Fit fewer groups or variables.", 9
    )
    designed = sample.design is not None or plan.weighted
    if plan.conventions.independent_means and table.meanstructure and not plan.augmented and designed:
        raise OptionError(
            "mimic='LISREL' takes means and covariances as independent, which no sampling design allows. "
            "Add moments='augmented', or set meanstructure=False."
        )
    notes = (
        *notes_of(InferenceWarning, plan.notes),
        *notes_of(ModelWarning, idle_options(plan, options)),
        *model_notes(call, model, options, switches, plan, table, sample, data),
        *data_notes,
        *(note for group in sample.groups for note in group.notes),
    )
    chunked = type(data) is not Dataset
    if plan.conventions.one_less or sample.sizes.min() < _LIGHT_GROUP:
        plan = replace(plan, one_case=tuple(group.size / group.count for group in sample.groups))
    return Problem(
        call,
        model,
        options,
        switches,
        plan,
        table,
        structure,
        constraints,
        sample,
        None if chunked else data,
        path,
        notes,
        {} if data is None else data.variable_labels,
    )
