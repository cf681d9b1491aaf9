"""The rows `group % w`: each group's log size as a parameter, for definitions such as an average effect."""

import math
from collections import Counter
from collections.abc import Sequence

from lavaan_syntax import ParameterTable
from pysemrobust.errors import ModelError, OptionError
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.plan import DESIGN_OPTIONS, Plan
from pysemrobust.problem.rewriting.numbering import renumbered
from pysemrobust.sample.group import GroupMoments

_ASKED = "'group % w' or group_w_free=True"


def with_sizes(
    table: ParameterTable, plan: Plan, options: FitOptions, groups: Sequence[GroupMoments]
) -> ParameterTable:
    """The table with those rows fixed at their estimates, which no other parameter has a bearing on."""
    if not any(row.op == "%" for row in table):
        return table
    _require_counts(plan, options)
    _require_free(table)
    rows = (
        row._replace(free=0, value=math.log(groups[row.group - 1].size)) if row.op == "%" else row
        for row in table
    )
    return renumbered(table, rows)[0]


def _require_counts(plan: Plan, options: FitOptions) -> None:
    for name in (name for name in DESIGN_OPTIONS if name in options):
        raise OptionError(
            f"{_ASKED} takes the groups' sizes as counts of independent cases, so it does not go with "
            f"{name}=. Write the groups' shares as numbers in ':='."
        )
    others = {
        f"se={plan.se!r}": plan.se in ("bootstrap", "jackknife", "robust.latent"),
        "se_def='monte.carlo'": plan.monte_carlo,
        "auxiliary=": plan.auxiliary and not plan.two_stage,
    }
    for name in (name for name, given in others.items() if given):
        raise OptionError(f"{_ASKED} has errors by the delta method alone, so it does not go with {name}.")


def _require_free(table: ParameterTable) -> None:
    uses = Counter(row.free for row in table)
    constrained = {
        name for row in table if row.expression and row.op != ":=" for name in row.expression.names
    }
    for row in (row for row in table if row.op == "%"):
        bounded = math.isfinite(row.lower) or math.isfinite(row.upper)
        if not row.free or uses[row.free] > 1 or bounded or constrained & {row.label, row.plabel}:
            raise ModelError(
                f"The size of group {row.group} in 'group % w' is fixed, bounded or held equal, which no "
                "test of fit would count. Give each group a label of its own, as in 'group % c(a, b)*w', "
                "and test it with wald()."
            )
