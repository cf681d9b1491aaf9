"""The bootstrap: standard errors and intervals from draws of the data, and Bollen and Stine's test."""

import secrets
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Floats, unit_scale
from pysemrobust.core.checks import choice
from pysemrobust.errors import EstimationError, InferenceWarning, Note, OptionError, issue, listed
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.fit_tests.statistics import FitTest
from pysemrobust.inference.quantities import Quantities
from pysemrobust.inference.uncertainty import Uncertainty, symmetric
from pysemrobust.model.structure import Structure
from pysemrobust.resampling.intervals import limits
from pysemrobust.resampling.refits import Batch, Refitter
from pysemrobust.resampling.schemes import Bootstrap

#: Less than this share of a natural scale is the optimiser's rounding.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Draws:
    """The draws that gave a solution, in plain arrays, numbers and text.

    `theta` and `cells` are the parameters and all the groups' cell values in draws of the data; they are None
    without se="bootstrap". `statistics` are the minima in draws of the data transformed to fit the model;
    they are None without the Bollen–Stine test. `failed` and `inadmissible` count the former if there are
    any, else the latter. `scheme` says what was resampled, as in "clusters within strata".
    """

    requested: int
    seed: int
    scheme: str
    failed: int = 0
    inadmissible: int = 0
    theta: Floats | None = None
    cells: Floats | None = None
    statistics: Floats | None = None
    test_note: str = ""
    messages: tuple[str, ...] = ()

    def bollen_stine(self, standard: FitTest) -> FitTest:
        """The standard statistic, with the share of the draws that reach it as its p-value."""
        if not standard.df:
            return standard
        found = self.statistics
        if found is None or len(found) < _enough(self.requested):
            return FitTest(standard.stat, standard.df, note=self.test_note)
        reached = int((found >= standard.stat).sum())
        note = "" if reached else f"None of the {len(found)} draws reached the statistic."
        return FitTest(standard.stat, standard.df, reached / len(found), note=note)


INTERVALS = {
    "perc": "perc",
    "percentile": "perc",
    "bca.simple": "bca.simple",
    "bc": "bca.simple",
    "norm": "norm",
    "basic": "basic",
}


class BootstrapUncertainty(Uncertainty):
    """Every quantity is computed in each draw. The covariance matrix has their number as its divisor."""

    def __init__(self, draws: Draws, structure: Structure) -> None:
        assert draws.theta is not None and draws.cells is not None
        self._theta, self._enough = draws.theta, _enough(draws.requested)
        self._cells = structure.split_cells(draws.cells)

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        if len(self._theta) < self._enough:
            return np.full((self._theta.shape[1],) * 2, np.nan)
        centred = self._theta - self._theta.mean(axis=0)
        covariance: Floats = centred.T @ centred / len(centred)
        return covariance

    def infer(self, found: Quantities, level: float, interval: str | None = None) -> dict[str, Any]:
        se, lower, upper = self._limits(found, level, choice("boot_ci_type", interval or "perc", INTERVALS))
        return symmetric(found.values, se, level) | {"ci_lower": lower, "ci_upper": upper}

    def _limits(self, found: Quantities, level: float, how: str) -> tuple[Floats, Floats, Floats]:
        values, enough = found.values, self._enough
        if len(self._theta) < enough:
            se, lower, upper = np.where(
                np.isfinite(values) & found.given, [0 * values, values, values], np.nan
            )
            return se, lower, upper
        draws = found.of_cells(self._cells)
        finite = np.isfinite(draws)
        count, known = finite.sum(axis=0), np.isfinite(values)
        # Rounding is all that is left of `a - b` under `a == b`.
        reach = np.nan_to_num(abs(found.jacobian) @ np.ptp(self._theta, axis=0), posinf=0)
        moves = np.ptp(np.where(finite, draws, values), axis=0) > 1e-12 * np.abs(values) + _ROUNDING * reach
        constant = known & (found.given | (~moves & (count >= enough)))
        varies = known & ~constant & (count >= enough)
        se, lower, upper = np.where(constant, [0 * values, values, values], np.nan)
        own = limits(draws[:, varies], values[varies], level, how)
        se[varies], lower[varies], upper[varies] = own.se, own.lower, own.upper
        extreme = varies.copy()
        extreme[varies] = own.extreme
        undefined = "is undefined in {} of the draws, as where a variance is negative"
        for rows, text in (
            (known & ~constant & ~varies, f"{undefined.format('most')}, so it has no standard error"),
            (varies & (count < len(draws)), f"{undefined.format('some')}, which are left out"),
            (extreme, "has a confidence limit beyond all the draws, so the last stands in. Raise bootstrap="),
        ):
            if rows.any():
                names = [found.names[j] for j in np.flatnonzero(rows).tolist()]
                subject = f"Each of {listed(names, 4)}" if len(names) > 1 else f"The value of {names[0]}"
                issue([Note(f"{subject} {text}.", InferenceWarning)])
        return se, lower, upper


def _enough(requested: int) -> int:
    """Draws fail where the estimates are extreme, so a minority of them says little of the rest."""
    return max((requested + 1) // 2, 2)


def bootstrap(asymptotics: Asymptotics) -> Draws:
    """Fit the draws that the plan asks for, each from the estimates."""
    plan, numbers = asymptotics.plan, range(asymptotics.plan.bootstrap)
    scheme = Bootstrap(
        asymptotics.observed, plan, secrets.randbelow(2**31) if plan.seed is None else plan.seed
    )
    tested = "bollen.stine" in plan.tests and asymptotics.df > 0
    if tested and plan.weighs_by_gamma and not scheme.repeats_design:
        raise OptionError(
            f"With estimator={plan.estimator!r}, test='bollen.stine' needs three or more units in each "
            "stratum, so that a draw has a weight matrix of its own. Use test='scaled.shifted'."
        )
    draws = Draws(plan.bootstrap, scheme.seed, scheme.name)
    if tested:
        try:
            found = Refitter(asymptotics, scheme, null=True).run(numbers, "Bollen-Stine").solved()
        except EstimationError as error:
            draws = replace(
                draws, test_note=str(error), messages=(f"There is no Bollen-Stine test. {error}",)
            )
        else:
            notes = _failure_notes(found, "Bollen-Stine", "there is no p-value")
            draws = replace(
                _counted(draws, found, notes), statistics=found.statistics, test_note="".join(notes)
            )
    if plan.se == "bootstrap":
        found = Refitter(asymptotics, scheme).run(numbers, "Bootstrap").solved()
        notes = _failure_notes(found, "bootstrap", "there are no standard errors or intervals")
        if (improper := int((~found.proper).sum())) and len(found.theta) >= _enough(plan.bootstrap):
            notes.append(
                f"{improper} of {plan.bootstrap} bootstrap draws have a negative variance or an impossible "
                "correlation. They are kept, since leaving them out would make the intervals too narrow."
            )
        _pin(found, asymptotics)
        draws = replace(_counted(draws, found, notes), theta=found.theta, cells=found.cells)
    return draws


def _pin(found: Batch, asymptotics: Asymptotics) -> None:
    """Clear the rounding from the parameters that constraints hold at one value in every draw."""
    if asymptotics.constraints is None:
        return
    theta, noise = asymptotics.state.theta, _ROUNDING * unit_scale(asymptotics.state.scoring)
    held = (np.abs(found.theta - theta) < noise).all(axis=0)
    found.theta[:, held] = np.where(np.abs(theta) < noise, 0.0, theta)[held]
    numbers = np.concatenate([model.parameter for model in asymptotics.structure.groups])
    found.cells[:, numbers >= 0] = found.theta[:, numbers[numbers >= 0]]


def _counted(draws: Draws, found: Batch, notes: list[str]) -> Draws:
    improper = int((~found.proper).sum())
    return replace(draws, failed=len(found.faults), inadmissible=improper, messages=(*draws.messages, *notes))


def _failure_notes(found: Batch, name: str, loss: str) -> list[str]:
    failed, requested = len(found.faults), len(found.faults) + len(found.theta)
    if not failed:
        return []
    reason, times = Counter(found.faults.values()).most_common(1)[0]
    outcome = " and were left out" if len(found.theta) >= _enough(requested) else f", so {loss}"
    return [f"{failed} of {requested} {name} draws failed{outcome}. The cause in {times} of them: {reason}"]
