"""Known differences, each with its proof.

An explanation works a quantity out again with one cause of difference taken away. The difference is
"explained" only if the two sides then agree, within the usual tolerance. It never counts as agreement.
What cannot be worked out again belongs in `translation.limits`.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import chdtrc

from pysemrobust.bridge.errors import LavaanError
from pysemrobust.bridge.gaps import CHANGE, ERRORS, INDEX, INDICES, MEASURE, SCORE, TEST
from pysemrobust.bridge.pairs import Pair, Pairing, by_key
from pysemrobust.bridge.translation.inputs import unobserved_pairs
from pysemrobust.estimation.losses.squares import OrdinalState
from pysemrobust.inference.measures import indices
from pysemrobust.inference.measures.complete import complete_data_test

Pairs: TypeAlias = Mapping[tuple[str, str], Pair]
#: A cause, and a pair as it is without that cause.
Corrected: TypeAlias = Iterator[tuple[str, Pair]]
#: Each index that is worked out again costs a model in R. Rounding spoils a few; more have another cause.
_MOST_INDICES = 20


def explained(pairing: Pairing, pairs: Sequence[Pair]) -> dict[tuple[str, str], str]:
    """The cause of each difference that one accounts for, by section and quantity."""
    found = {(pair.section, pair.name): pair for pair in pairs}
    return {
        (pair.section, pair.name): cause
        for explanation in _EXPLANATIONS
        for cause, pair in explanation(pairing, found)
        if pair.agrees
    }


def _with_ours(pairs: Pairs, section: str, values: Mapping[str, float], cause: str) -> Corrected:
    for name, value in values.items():
        if (section, name) in pairs:
            yield cause, pairs[section, name]._replace(ours=value)


def _ours(pairs: Pairs, section: str, name: str) -> float:
    pair = pairs.get((section, name))
    return math.nan if pair is None or pair.ours is None else pair.ours


def _gfi(pairing: Pairing, pairs: Pairs) -> Corrected:
    if not pairing.release.redefines_gfi:
        return
    for name in ("gfi", "agfi"):
        if (own := pairs.get((MEASURE, name))) and (renamed := pairs.get((MEASURE, f"{name}_lisrel"))):
            cause = "lavaan has redefined gfi. These equal its gfi_lisrel and agfi_lisrel."
            yield cause, renamed._replace(name=name, ours=own.ours)


def _unscaled_dwls(pairing: Pairing, pairs: Pairs) -> Corrected:
    if pairing.fitted.plan.weight != "dwls":
        return
    if pairing.release.tests_unscaled_dwls:
        cause = (
            f"lavaan {pairing.release.name} refers DWLS's unscaled minimum to a chi-square, which it is not."
        )
        for section, prefix, stat in (
            (TEST, "standard ", "stat"),
            (TEST, "lisrel.c1 ", "stat"),
            (MEASURE, "", "chisq"),
            (MEASURE, "baseline.", "chisq"),
        ):
            chance = chdtrc(_ours(pairs, section, f"{prefix}df"), _ours(pairs, section, prefix + stat))
            yield from _with_ours(pairs, section, {f"{prefix}pvalue": float(chance)}, cause)
    if not pairing.fitted.plan.ordinal:
        plain = {f"{name}.robust": _ours(pairs, MEASURE, name) for name in ("cfi", "tli", "nnfi", "rni")}
        cause = "Under continuous DWLS lavaan can repeat the unscaled index as the robust one."
        yield from _with_ours(pairs, MEASURE, plain, cause)


def _ordinal_indices(pairing: Pairing, pairs: Pairs) -> Corrected:
    fitted = pairing.fitted
    if not fitted.plan.ordinal or (MEASURE, "rmsea.robust") not in pairs or not fitted.asymptotics.df:
        return
    sizes, test = fitted.problem.sample.sizes, complete_data_test(fitted.asymptotics)
    if pairing.release.ordinal_rmsea_counts_all_cases:
        size = float(sizes.mean()) / test.scaling_factor
        cause = "lavaan's robust RMSEA of ordinal data counts N cases, and its other RMSEAs N − G, as here."
        yield from _with_ours(pairs, MEASURE, indices.rmsea(test.stat, test.df, size, ".robust"), cause)
    if len(sizes) > 1 and fitted.baseline is not None:
        baseline = fitted.baseline.asymptotics
        base = complete_data_test(baseline, baseline.gamma.times(sizes.sum() / sizes))
        excess = (test.stat - test.df) * test.scaling_factor
        base_excess = (base.stat - base.df) * base.scaling_factor
        values = indices.noncentral(excess, test.df, base_excess, base.df)
        cause = "lavaan divides each group's part of the baseline's scaling factor by its share, a fault."
        yield from _with_ours(pairs, MEASURE, {f"{name}.robust": values[name] for name in values}, cause)


def _mixed_residuals(pairing: Pairing, pairs: Pairs) -> Corrected:
    asymptotics = pairing.fitted.asymptotics
    points = [point for point in asymptotics.points if isinstance(point, OrdinalState)]
    if not points:
        return
    raw, scaled = [], []
    for point in points:
        observed = point.target.response_cov
        below, sd = np.tril(observed - point.response_cov, -1), np.sqrt(observed.diagonal())
        count = len(sd) * (len(sd) + 1) / 2
        raw.append(math.sqrt((below**2).sum() / count))
        scaled.append(math.sqrt(((below / np.outer(sd, sd)) ** 2).sum() / count))
    rmr, srmr = (float(np.average(each, weights=asymptotics.observed.sizes)) for each in (raw, scaled))
    cause = "Beside ordinal variables, lavaan leaves the residuals of continuous ones' variances out of this."
    yield from _with_ours(
        pairs, MEASURE, {"rmr_nomean": rmr, "srmr": srmr, "srmr_bentler_nomean": srmr}, cause
    )


def _unobserved_pairs(pairing: Pairing, pairs: Pairs) -> Corrected:
    if count := unobserved_pairs(pairing.fitted.problem):
        cause = "lavaan counts a degree of freedom for a pair that is never observed together."
        for section, name in ((TEST, "standard df"), (MEASURE, "df")):
            yield from _with_ours(pairs, section, {name: _ours(pairs, section, name) + count}, cause)


def _observed_gls(pairing: Pairing, pairs: Pairs) -> Corrected:
    plan, sizes = pairing.fitted.plan, pairing.fitted.problem.sample.sizes
    if plan.weight != "gls" or plan.information != "observed":
        return
    cause = "The observed information of GLS counts N − 1 cases in lavaan, and N here."
    factor = math.sqrt(sizes.sum() / (sizes - 1).sum())
    for pair in pairs.values():
        if pair.section in ERRORS and pair.ours is not None:
            yield cause, pair._replace(ours=pair.ours * factor)


def _rounded_indices(pairing: Pairing, pairs: Pairs) -> Corrected:
    refit = pairing.refit
    differing = {pair.name for pair in pairs.values() if pair.section in INDICES and pair.excess > 1}
    plan = pairing.fitted.plan
    if plan.weight != "ml" or plan.two_level or not 0 < len(differing) <= _MOST_INDICES:
        return
    cause = "lavaan's index lost digits to rounding. Computed stably from lavaan's own matrices, it agrees."
    for key in by_key(refit.ask("modification"), "mi"):
        index, change = (pairs.get((section, pairing.name(key))) for section in (INDEX, CHANGE))
        if index and change and index.name in differing and index.theirs and change.theirs:
            try:
                information = float(refit.ask("remaining_information", refit.call.arguments, *key[:4])[0])
            except LavaanError:
                continue  # the difference stands
            if information > 0:
                score = index.theirs / change.theirs
                yield cause, index._replace(theirs=score**2 / information)
                yield cause, change._replace(theirs=score / information)


def _factor_scores(pairing: Pairing, pairs: Pairs) -> Corrected:
    if all(pair.agrees for pair in pairs.values() if pair.section == SCORE):
        return
    problem, causes = pairing.fitted.problem, list[str]()
    weights = None
    if pairing.release.weighs_factor_scores and problem.plan.weighted and problem.data is not None:
        causes.append(f"lavaan {pairing.release.name} multiplies factor scores by the root of the weight.")
        weights = np.full(len(problem.data.index), np.nan)
        for group in problem.sample.groups:
            weights[group.positions] = group.weights
    if not problem.table.meanstructure:
        causes.append(
            "Without a mean structure lavaan's factor scores can be off by a constant. With one they agree."
        )
    if causes:
        for pair in pairing.scores(with_means=not problem.table.meanstructure, weights=weights):
            yield " ".join(causes), pair


_EXPLANATIONS: tuple[Callable[[Pairing, Pairs], Corrected], ...] = (
    _gfi,
    _unscaled_dwls,
    _ordinal_indices,
    _mixed_residuals,
    _unobserved_pairs,
    _observed_gls,
    _rounded_indices,
    _factor_scores,
)
