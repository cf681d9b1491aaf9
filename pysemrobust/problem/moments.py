"""The problem of sample moments."""

from collections.abc import Mapping, Sequence

import numpy as np

from lavaan_syntax import Model, Variables
from pysemrobust.core.arrays import Floats
from pysemrobust.errors import DataError, OptionError, listed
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
from pysemrobust.sample.given import (
    as_options,
    given_correlations,
    given_groups,
    given_ordinal,
    given_sample,
    thresholds_of,
)
from pysemrobust.sample.group import Group
from pysemrobust.sample.moments.given import GivenMoments
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.space import Space


def from_moments(call: str, model: Model, options: FitOptions, reading: ReadOptions) -> Problem:
    ordinal = "sample_th" in options
    if not ordinal and (options.get("ordered") or model.thresholded):
        raise OptionError("Ordinal variables need the rows of the data, or sample_th= beside sample_cov=.")
    plan = resolve(options, raw=False, ordinal=ordinal, moments=0)
    refuse_conflicts(plan, options, raw=False)
    given = given_groups(options, reading, model.block_labels)
    options = options | as_options(given)
    means, thresholds = given[0].mean is not None, [thresholds_of(own) for own in given]
    switches = table_switches(
        call, model, options, len(given), means=means, needed=plan.augmented or ordinal, ordinal=ordinal
    ) | variable_order(options, given[0].names)
    if ordinal:
        roles = group_variables(tabulate(model, len(given), switches))
        switches["thresholds"] = _threshold_counts(model, options, roles, thresholds)
    table = tabulate(model, len(given), switches)
    rescale = options.get("sample_cov_rescale", not plan.unbiased)
    groups, no_rows = [], np.zeros(0, dtype=np.intp)
    for own, cuts, variables, fixed in zip(
        given, thresholds, group_variables(table), fixed_covariates(table), strict=True
    ):
        names, space = variables.observed, Space(len(variables.observed), table.meanstructure)
        if ordinal:
            held = variables.exogenous if switches["conditional_x"] else ()
            responses = [name for name in names if name not in held]
            names, space, fixed = (*responses, *held), Space(len(responses), means=False), set()
        covariates = covariate_positions(names, variables)
        group = Group(
            own.label, names, covariates, positions_of(fixed, names), space, plan.unbiased, no_rows, 0
        )
        moments: GivenMoments
        if ordinal:
            moments = given_ordinal(own, group, cuts)
        elif plan.correlation:
            moments = given_correlations(own, group, plan.standardised(names))
        else:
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


def _threshold_counts(
    model: Model,
    options: FitOptions,
    roles: Sequence[Variables],
    thresholds: Sequence[Mapping[str, Floats]],
) -> dict[str, int]:
    """The number of each ordinal variable's thresholds, on which the groups and `ordered` must agree."""
    counts: dict[str, int] = {}
    for variables, own in zip(roles, thresholds, strict=True):
        if ranked := [name for name in variables.exogenous if name in own]:
            raise OptionError(
                f"The covariate {listed(ranked)} has thresholds in sample_th=, but a covariate is taken as a "
                "number. Give the rows of the data, or make it the sole indicator of a factor."
            )
        for name in variables.observed:
            count = len(own.get(name, ()))
            if counts.setdefault(name, count) != count:
                raise DataError(f"{name!r} must have as many thresholds in every group of sample_th=.")
    found = {name: count for name, count in counts.items() if count}
    if not found:
        raise OptionError("sample_th= has no thresholds of the model's variables. Leave it out.")
    ordered, covariates = options.get("ordered"), {name for each in roles for name in each.exogenous}
    if ordered is False:
        raise OptionError("ordered=False does not go with sample_th=.")
    declared = {*(counts if ordered is True else ordered or ()), *model.thresholded} - covariates
    if lacking := [name for name in counts if name in declared and name not in found]:
        raise DataError(f"{listed(lacking)} is declared ordinal, but has no thresholds in sample_th=.")
    return found
