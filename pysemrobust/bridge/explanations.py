"""Where lavaan is known to give other values, by its release or by a fault, and no option mends that.

A quantity that differs for one of these reasons is reported as explained. It never counts as agreement.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from pysemrobust.bridge.gaps import DIFFERENCE, ERRORS, INDICES, LIKELIHOODS, MEASURE, SECTIONS, TEST, Gap
from pysemrobust.bridge.pairs import Pair, Pairing
from pysemrobust.bridge.translation.call import SEVEN
from pysemrobust.bridge.translation.inputs import fixed_covariates
from pysemrobust.options.plan import YUAN_TESTS

_INCREMENTAL = r"(cfi|tli|nnfi|rni)\.robust"


def known_differences(pairing: Pairing, pairs: Sequence[Pair]) -> list[Gap]:
    problem = pairing.fitted.problem
    fixed = {group.names[j] for group in problem.sample.groups for j in fixed_covariates(problem, group)}
    return [*_of_releases(pairing, fixed), *_faults(pairing, pairs, fixed), *_choices(pairing)]


def _of_releases(pairing: Pairing, fixed: set[str]) -> Iterator[Gap]:
    plan, call = pairing.fitted.plan, pairing.refit.call
    if call.old and plan.weight == "dwls":
        scope = {TEST: r"(standard|lisrel\.c1) pvalue", MEASURE: r"(baseline\.)?pvalue"}
        yield Gap(scope, "lavaan 0.6-14 gives DWLS's unscaled minimum a p-value; 0.6-21 does not.")
    if call.release >= SEVEN:
        yield Gap({MEASURE: r"a?gfi"}, "lavaan 0.7 redefines gfi; this is the gfi of 0.6.")
    if fixed and plan.missing == "ml.x":
        reason = "lavaan's releases differ on the likelihood of incomplete fixed covariates."
        yield Gap({MEASURE: LIKELIHOODS}, reason)
    if fixed and plan.ordinal:
        reason = "lavaan's releases differ on the residual measures of ordinal data with covariates."
        yield Gap({MEASURE: "[sc]?rmr.*"}, reason)


def _faults(pairing: Pairing, pairs: Sequence[Pair], fixed: set[str]) -> Iterator[Gap]:
    fitted, plan = pairing.fitted, pairing.fitted.plan
    theirs = {pair.name: pair.theirs for pair in pairs if pair.section == MEASURE}
    if plan.ordinal and len(fitted.problem.sample.groups) > 1:
        reason = "lavaan multiplies the baseline's scaling factor by the number of groups, which is a fault."
        yield Gap({MEASURE: _INCREMENTAL}, reason)
    if plan.weight == "dwls" and "rni" in theirs and theirs.get("rni.robust") == theirs["rni"]:
        reason = (
            "lavaan repeats the unscaled index, as it does when the baseline's scaling factor is exactly 1."
        )
        yield Gap({MEASURE: _INCREMENTAL}, reason)
    if plan.fiml:
        yield Gap(
            {DIFFERENCE: r"satorra\.2000 .*"}, "Under FIML, lavaan's Γ is too small for incomplete rows."
        )
    if fixed and fitted.problem.options.get("std_ov"):
        yield Gap({MEASURE: LIKELIHOODS}, "lavaan's likelihood is wrong under std.ov with fixed covariates.")
    if not fitted.admissible and any("starting values imply" in text for text in pairing.refit.warnings):
        yield Gap(INDICES, "At an improper solution lavaan does not take its indices at the estimates.")
    if fixed and not plan.ordinal and (plan.weight != "ml" or plan.augmented):
        reason = "A path into a fixed covariate moves moments that are not fitted, so its index is arbitrary."
        yield Gap(dict.fromkeys(INDICES, f"({'|'.join(map(re.escape, fixed))}) ~ .*"), reason)


def _choices(pairing: Pairing) -> Iterator[Gap]:
    """Where pysemrobust departs from lavaan on purpose."""
    plan, groups = pairing.fitted.plan, pairing.fitted.problem.sample.groups
    if any(group.patterns is not None and not group.patterns.coverage.all() for group in groups):
        kept = f"npar|fmin|ntotal|(baseline\\.)?chisq|{LIKELIHOODS}"
        scope = {TEST: "(?!standard stat$).*", MEASURE: f"(?!({kept})$).*"}
        yield Gap(scope, "lavaan counts a degree of freedom for a pair that is never observed together.")
    if not pairing.fitted.asymptotics.df:
        scope = {TEST: ".* pvalue", MEASURE: r"pvalue.*"}
        yield Gap(scope, "Without degrees of freedom there is no test, though lavaan gives a p-value.")
    if plan.fiml and plan.information != "observed":
        reason = (
            "lavaan lets information= change the robust indices of incomplete data; here it is the observed."
        )
        yield Gap({MEASURE: r".*\.robust"}, reason)
    if plan.fiml or plan.scaled_test in YUAN_TESTS:
        reason = (
            "lavaan takes a Hessian away from the minimum, where it can be indefinite; here it is tr(UΓ)."
        )
        yield Gap({DIFFERENCE: r"satorra\.bentler\.2010 .*"}, reason)
    sizes = np.array([group.size for group in groups])
    if plan.weight == "gls" and plan.information == "observed":
        reason = "The observed information of GLS counts N − 1 cases in lavaan, and N here."
        yield Gap(ERRORS, reason, 1 + 1000 * len(groups) / sizes.sum())
    if plan.likelihood not in ("normal", "partial") and not np.allclose(plan.one_case, 1):
        reason = "A group's N − 1 is its weights' sum less 1 in lavaan, and in this fit less their mean."
        share = 1 / float(sizes.min())
        yield Gap(ERRORS, reason, 1 + 2000 * share)
        yield Gap({section: ".*" for section in SECTIONS if section not in ERRORS}, reason, 1 + 20000 * share)
