"""A fit in two steps as a call of lavaan's sam(), and what that gives otherwise for its further kinds."""

from collections.abc import Iterator

from pysemrobust.bridge.gaps import ERRORS, ESTIMATE, MEASURE, SCORE, SE, STANDARDIZED, TEST, Scope
from pysemrobust.bridge.r.values import Value
from pysemrobust.bridge.translation.call import Call
from pysemrobust.postfit.twostep.model import TwoStepModel
from pysemrobust.sample.levels.layout import plain_name

_NO_LOADING = r"(?!\S+ =~).*"
_SECOND_STEP: Scope = dict.fromkeys((STANDARDIZED, TEST, MEASURE, SCORE), ".*")
_SECOND_STEP |= {ESTIMATE: _NO_LOADING, SE: _NO_LOADING}


def add_two_steps(call: Call, fitted: TwoStepModel) -> None:
    steps, options = fitted.asymptotics.steps, fitted.problem.options
    method, blocks = steps.method, [part.table.variables().latent for part in steps.split.blocks]
    call.function = "sam"
    call.arguments["sam.method"] = method.name
    call.arguments["mm.list"] = [tuple(dict.fromkeys(map(plain_name, own))) for own in blocks if own]
    if "local_options" in options:
        local: dict[str, Value] = {"M.method": method.mapping.upper(), "lambda.correction": method.definite}
        call.arguments["local.options"] = local | {"alpha.correction": method.alpha}
    if not method.bounded:
        call.arguments["mm.args"] = {"bounds": "none"}
    if method.weight != "ml":
        call.arguments["struc.args"] = {"estimator": method.weight.upper()}
    if fitted.plan.two_level and fitted.plan.tests:
        call.arguments["test"] = ("standard",)
    for scope, reason in _gaps(fitted):
        call.lacks(scope, reason)


def _gaps(fitted: TwoStepModel) -> Iterator[tuple[Scope, str]]:
    """docs/differences.md has the evidence for each."""
    plan, split, local = fitted.plan, fitted.asymptotics.steps.split, fitted.asymptotics.steps.local
    table, paths = fitted.problem.table, [row for row in split.second.table if row.op == "~"]
    if split.moves_means and not local:
        yield _SECOND_STEP, "After sam(), lavaan holds the intercept of a predicted factor at zero."
    elif split.moves_means and plan.two_level:
        reason = "At two levels, lavaan's sam() shows some intercepts as zero, which upsets its errors."
        yield {ESTIMATE: r"\S+ ~1.*", STANDARDIZED: r"\S+ ~1.*", SE: _NO_LOADING, SCORE: ".*"}, reason
    if plan.two_level and any(row.op == ":=" for row in table):
        yield ERRORS, "At two levels, a definition changes the errors of lavaan's sam()."
    if plan.weight != "ml":
        scope = {SE: r"(?!\S+ (=~|\|) ).*"}
        yield scope, "After least squares, lavaan's errors of the second step take N for N − 1."
    if plan.ordinal and (split.outcomes or split.conditional or any(split.variances) or table.groups > 1):
        yield ERRORS, "lavaan's errors after sam() leave out some of what ordinal data leave uncertain."
    if not local:
        if plan.weight in ("dls", "dwls") and not plan.ordinal:
            scope = {TEST: ".*", MEASURE: "(?!npar$|df$|[sc]?rmr).*"}
            yield scope, "In a global fit by DLS or DWLS, lavaan tests under another weight."
        if any(part.exploratory for part in split.blocks):
            scope = {TEST: ".* (df|pvalue)", MEASURE: "(?!chisq$|fmin$|logl$|[sc]?rmr).*"}
            yield scope, "In a global fit, lavaan counts the parameters that a rotation sets."
        return
    if plan.ordinal:
        scope = {ESTIMATE: r"(\S+) ~~ \1( .*)?|\S+ ~1.*", STANDARDIZED: ".*", SCORE: ".*"}
        yield scope, "For ordinal items, lavaan shows the blocks' residual variances, and no factor's mean."
    if split.conditional:
        scope = {MEASURE: "npar|ecvi|[sc]?rmr.*|.?gfi.*"}
        yield scope, "Given covariates, lavaan's sam() counts other moments and parameters."
    if split.crossing.names:
        scope = {ESTIMATE: ".* ~~ .*|.* ~1.*", STANDARDIZED: ".*", SCORE: ".*", MEASURE: "(?!chisq$|df$).*"}
        yield scope, "lavaan's local sam() takes an indicator that predicts for an exogenous variable."
    named = {name for row in paths for name in (row.lhs, row.rhs)}
    if paths and any(set(model.names) - named for model in split.second.structure.groups):
        yield _SECOND_STEP, "lavaan's local sam() leaves out a variable that is in no regression."
