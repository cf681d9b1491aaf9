"""The problem of sample moments."""

import numpy as np

from lavaan_syntax import Model
from pysemrobust.errors import OptionError
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.conflicts import refuse_conflicts
from pysemrobust.options.plan import resolve
from pysemrobust.problem.assembly import Problem, assemble, fixed_covariates, positions_of
from pysemrobust.problem.tables import (
    column_notes,
    covariate_positions,
    group_variables,
    table_switches,
    tabulate,
    variable_order,
)
from pysemrobust.sample.given import as_options, given_groups, given_sample
from pysemrobust.sample.group import Group
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.space import Space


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
    ) | variable_order(options, given[0].names)
    table = tabulate(model, len(given), switches)
    rescale = options.get("sample_cov_rescale", not plan.unbiased)
    groups, no_rows = [], np.zeros(0, dtype=np.intp)
    for own, variables, fixed in zip(given, group_variables(table), fixed_covariates(table), strict=True):
        names, space = variables.observed, Space(len(variables.observed), table.meanstructure)
        covariates = covariate_positions(names, variables)
        group = Group(
            own.label, names, covariates, positions_of(fixed, names), space, plan.unbiased, no_rows, 0
        )
        moments = given_sample(own, group, rescale=rescale, standardise=plan.std_ov, ridge=plan.ridge)
        if plan.augmented:
            # The user's matrices are those of the moments about zero.
            moments = moments.augmented(centred=plan.efficient and own.nacov is None and own.wls_v is None)
        groups.append(moments)
    return assemble(
        call,
        model,
        options,
        switches,
        plan,
        table,
        SampleMoments(tuple(groups)),
        None,
        None,
        column_notes(model, given[0].names),
    )
