"""The problem of sample moments."""

from lavaan_syntax import Model
from pysemrobust.errors import OptionError
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.conflicts import refuse_conflicts
from pysemrobust.options.plan import resolve
from pysemrobust.problem.assembly import Problem, assemble
from pysemrobust.problem.tables import (
    column_notes,
    covariate_positions,
    group_variables,
    table_switches,
    tabulate,
)
from pysemrobust.sample.given import as_options, given_groups, given_sample
from pysemrobust.sample.sample import Sample


def from_moments(call: str, model: Model, options: FitOptions, reading: ReadOptions) -> Problem:
    if options.get("ordered") or model.thresholded:
        raise OptionError("Ordinal variables need the rows of the data, not sample_cov=.")
    plan = resolve(options, raw=False, ordinal=False, moments=0)
    refuse_conflicts(plan, options, raw=False)
    given = given_groups(options, reading, model.block_labels)
    options = options | as_options(given)
    means = given[0].mean is not None
    switches = table_switches(
        call, model, options, len(given), means=means, needed=plan.augmented, ordinal=False
    )
    table = tabulate(model, len(given), switches)
    rescale = options.get("sample_cov_rescale", not plan.unbiased)
    groups = tuple(
        given_sample(
            group,
            variables.observed,
            covariate_positions(variables.observed, variables),
            means=table.meanstructure,
            rescale=rescale,
            standardise=options.get("std_ov", False),
        )
        for group, variables in zip(given, group_variables(table), strict=True)
    )
    sample = Sample(groups, notes=tuple(column_notes(model, given[0].names)))
    return assemble(call, model, options, switches, plan, table, sample, None, None)
