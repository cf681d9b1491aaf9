"""A problem: the table, the matrices and the sample, checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lavaan_syntax import Model, ParameterTable
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import OptionError
from pysemrobust.model.constraints import Constraints, build_constraints
from pysemrobust.model.structure import Ordinal, Structure, build_structure
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.conflicts import idle_options
from pysemrobust.options.plan import Plan
from pysemrobust.problem.cautions import model_notes
from pysemrobust.sample.rows.dataset import Dataset
from pysemrobust.sample.sample import Sample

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
    sample: Sample
    data: Dataset | None
    path: Path | None
    notes: tuple[str, ...]
    variable_labels: Mapping[str, str]
    inputs: tuple[Path, ...] = ()  # every file that was read, which no output may replace


def assemble(
    call: str,
    model: Model,
    options: FitOptions,
    switches: Mapping[str, Any],
    plan: Plan,
    table: ParameterTable,
    sample: Sample,
    data: Dataset | None,
    path: Path | None,
) -> Problem:
    delta = switches.get("parameterization", "delta") == "delta"
    kinds = [
        None if group.categories is None else Ordinal((group.categories - 1).clip(min=0), delta)
        for group in sample.groups
    ]
    require_matrix(table.free_count, table.free_count, "The information", "Fit fewer groups or variables.", 9)
    structure = build_structure(table, [group.names for group in sample.groups], kinds)
    designed = sample.design is not None or "sampling_weights" in options
    if plan.mimic == "lisrel" and table.meanstructure and not plan.augmented and designed:
        raise OptionError(
            "mimic='LISREL' takes means and covariances as independent, which no sampling design allows. "
            "Add moments='augmented', or set meanstructure=False."
        )
    notes = (
        *plan.notes,
        *idle_options(plan, options),
        *model_notes(call, model, options, switches, plan, table, sample, data),
        *sample.notes,
    )
    chunked = type(data) is not Dataset
    constraints = build_constraints(table)
    if plan.mimic == "lisrel" or sample.sizes.min() < _LIGHT_GROUP:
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
