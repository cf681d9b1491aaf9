"""Which normal-theory results are guaranteed under non-normality and correlated samples, and why not."""

import html
import textwrap
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Floats
from pysemrobust.core.blocks import dense, quadratic_forms
from pysemrobust.errors import OptionError, listed
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.covariance import distribution_free, normal_theory
from pysemrobust.model.structure import row_name
from pysemrobust.postfit.audit.reasons import fault_of_test, faults_of_rows, obstacle_to_all
from pysemrobust.postfit.estimates import row_columns
from pysemrobust.postfit.influence import influence

#: Two results have a gap if their ratio is beyond the first of these and that many of its own errors from 1.
#: A ratio beyond the last is a gap in any case: a few wild cases make it large and its error too.
GAP_RATIO, GAP_Z, WIDE_RATIO = 1.2, 2.5, 1.8
_HOLDS = "It does not depend on the distribution of any component."


@dataclass(frozen=True, eq=False, repr=False)
class Robustness:
    """The audit of one fit.

    `table` has the parameter rows with `guaranteed`, `reason`, `se_standard`, `se_robust`, their `ratio`, and
    `gap`: whether a guaranteed row's two errors differ by more than chance. `gaps` names those rows, and the
    chi-square if it is as far from the scaled statistic.
    """

    test_guaranteed: bool
    test_reason: str
    assumptions: tuple[str, ...]
    gaps: tuple[str, ...]
    _table: pd.DataFrame = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter: whether its normal-theory error is guaranteed, and why."""
        return self._table.copy()

    def _paragraphs(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        table = self._table[self._table["se_standard"] > 0]
        verdict = "is guaranteed" if self.test_guaranteed else "is NOT guaranteed"
        head = [
            f"The normal-theory chi-square {verdict}. {self.test_reason}",
            f"{table['guaranteed'].sum()} of {len(table)} normal-theory standard errors are guaranteed.",
        ]
        if self.gaps:
            head.append(
                f"The normal-theory and robust results differ widely for {listed(self.gaps)}, though "
                "they should agree. That "
                "speaks against independence: errors may be heteroskedastic, or correlated across waves. Use "
                "the robust errors and the scaled test."
            )
        reasons = list(dict.fromkeys(table.loc[~table["guaranteed"], "reason"]))
        shown = table[["lhs", "op", "rhs", "group", "est", "se_standard", "se_robust", "ratio"]].copy()
        shown["guaranteed"] = [
            ("yes, but a gap" if gap else "yes") if sure else f"no ({reasons.index(reason) + 1})"
            for sure, gap, reason in zip(table["guaranteed"], table["gap"], table["reason"], strict=True)
        ]
        if shown["group"].max() <= 1:
            shown = shown.drop(columns="group")
        foot = [f"({number}) {reason}" for number, reason in enumerate(reasons, 1)]
        return head, shown, [*foot, "The guarantees assume:", *(f"- {text}" for text in self.assumptions)]

    def __repr__(self) -> str:
        head, shown, foot = self._paragraphs()
        table = shown.to_string(index=False, float_format=lambda value: f"{value:.3g}")
        before, after = (
            [textwrap.fill(text, 100, subsequent_indent="  ") for text in part] for part in (head, foot)
        )
        return "\n".join(["Robustness of the normal-theory results", "", *before, "", table, "", *after])

    def _repr_html_(self) -> str:
        head, shown, foot = self._paragraphs()
        before, after = ("".join(f"<p>{html.escape(text)}</p>" for text in part) for part in (head, foot))
        return before + shown.to_html(index=False, float_format=lambda value: f"{value:.3g}") + after


def audit(fitted: FittedModel) -> Robustness:
    if fitted.plan.ordinal:
        raise OptionError(
            "The audit is for continuous variables. Ordinal data have no normal-theory results."
        )
    if fitted.problem.structure.has_composites:
        raise OptionError("The audit's theorems do not cover composites. Use estimator='MLM' or 'MLR'.")
    fitted.require_solution("audit")
    asymptotics, reported = fitted.asymptotics, fitted.reported
    found = reported.estimated(asymptotics.points)
    jacobian = np.nan_to_num(dense(found.jacobian))
    standard = quadratic_forms(jacobian, normal_theory(asymptotics))
    robust = (
        quadratic_forms(jacobian, distribution_free(asymptotics))
        if asymptotics.observed.has_gamma
        else standard * np.nan
    )
    if obstacle := obstacle_to_all(fitted):
        test_reason, reasons = obstacle, [obstacle] * len(standard)
    else:
        test_reason = fault_of_test(fitted)
        reasons = faults_of_rows(fitted, reported.rows, jacobian, standard)
    guaranteed = np.array([not reason for reason in reasons]) | (standard == 0)
    ratio = np.sqrt(robust / np.where(standard > 0, standard, np.nan))
    gap = guaranteed & (np.abs(np.log(np.maximum(ratio, 1e-9))) > np.log(GAP_RATIO))
    if gap.any():
        gap[gap] = _beyond_chance(fitted, jacobian[gap], ratio[gap])
    columns = row_columns(reported.rows) | {
        "est": found.values,
        "guaranteed": guaranteed,
        "reason": [
            "It is fixed." if not var else reason or _HOLDS
            for reason, var in zip(reasons, standard, strict=True)
        ],
        "se_standard": np.sqrt(standard),
        "se_robust": np.sqrt(robust),
        "ratio": ratio,
        "gap": gap,
    }
    groups = fitted.problem.table.groups
    gaps = [
        row.lhs if row.op == ":=" else row_name(row, groups)
        for row, wide in zip(reported.rows, gap, strict=True)
        if wide
    ]
    comparison, wide = _statistics(fitted)
    gaps = ["the chi-square"] * (wide and not test_reason) + gaps
    holds = "Every non-normal, correlated or fixed component has unrestricted moments."
    if not fitted.plan.efficient:
        holds += " With this weight it is the residual test that is a chi-square, not the minimum."
    return Robustness(
        not test_reason,
        (test_reason or holds) + comparison,
        _assumptions(fitted),
        tuple(gaps),
        pd.DataFrame(columns),
    )


def _statistics(fitted: FittedModel) -> tuple[str, bool]:
    """The normal-theory and the scaled statistic side by side, and whether they differ beyond chance."""
    asymptotics, tests = fitted.asymptotics, fitted.tests
    if not asymptotics.df or not asymptotics.observed.has_gamma or fitted.plan.weight not in ("ml", "gls"):
        return "", False
    scaled = tests[
        fitted.plan.scaled_test or ("yuan.bentler.mplus" if fitted.plan.fiml else "satorra.bentler")
    ]
    if scaled.note:
        return "", False
    text = f" It is {asymptotics.minimum:.2f} on {tests.df} df, and the scaled statistic {scaled.stat:.2f}."
    gap = abs(np.log(scaled.scaling_factor))
    if not np.log(GAP_RATIO) < gap < np.log(WIDE_RATIO) or fitted.problem.data is None:
        return text, bool(gap > np.log(GAP_RATIO))
    shares = influence(fitted)["scaling"].to_numpy()
    return text, bool(gap * scaled.scaling_factor > GAP_Z * shares.std() * np.sqrt(len(shares)))


def _beyond_chance(fitted: FittedModel, jacobian: Floats, ratio: Floats) -> Bools:
    """A robust variance is a sum of squares, whose own relative error comes from the fourth powers."""
    linear, gamma = fitted.asymptotics.expected, fitted.asymptotics.gamma
    assert linear.inverse is not None
    rows = jacobian @ linear.inverse
    squares, fourths = np.zeros(len(rows)), np.zeros(len(rows))
    for totals in linear.score_totals(gamma):
        terms = (rows @ totals) ** 2
        squares += terms.sum(axis=1)
        fourths += (terms**2).sum(axis=1)
    gap = np.abs(np.log(np.maximum(ratio, 1e-9)))
    beyond: Bools = (2 * gap * squares > GAP_Z * np.sqrt(fourths)) | (gap > np.log(WIDE_RATIO))
    return beyond


def _assumptions(fitted: FittedModel) -> tuple[str, ...]:
    plan = fitted.plan
    found = [
        "The model is right, and the sample is large.",
        "Exogenous variables and residuals that the model leaves uncorrelated are independent, not just "
        "uncorrelated. The model cannot show this; a wide gap between the two errors is the sign "
        "that it fails.",
    ]
    if fitted.plan.subject:
        found.append("Subjects are independent. Waves are correlated only through the exogenous variables.")
    else:
        found.append(
            "Cases are independent"
            + (", within and across groups." if fitted.problem.table.groups > 1 else ".")
        )
    if plan.normal:
        found.append(f"As declared, these (or their residuals) are normal: {', '.join(plan.normal)}.")
    if plan.fixed_latent:
        found.append(f"As declared, these are fixed: {', '.join(plan.fixed_latent)}.")
    if any(len(target.fixed) for target in fitted.asymptotics.observed.groups):
        found.append("Everything is conditional on the covariates that fixed_x fixes.")
    return tuple(found)
