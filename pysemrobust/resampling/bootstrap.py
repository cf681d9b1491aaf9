"""The bootstrap: standard errors and intervals from draws of the data, and Bollen and Stine's test."""

import secrets
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, blocks, unit_scale
from pysemrobust.core.parallel import run_tasks
from pysemrobust.errors import EstimationError, OptionError, SemWarning, listed
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.rows import TableRows, scaled_variables, standardizing_factors
from pysemrobust.inference.tests import FitTest
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import SCALE, row_name
from pysemrobust.problem import Problem
from pysemrobust.resampling.intervals import limits
from pysemrobust.resampling.refits import Batch, Refitter, needs_gamma, refitter
from pysemrobust.resampling.schemes import resampler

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

    def notes(self) -> list[str]:
        """The warnings on failed and inadmissible draws."""
        return list(self.messages)

    def covariance(self) -> Floats:
        """The covariance matrix of θ over the draws, whose number is the divisor."""
        assert self.theta is not None
        if len(self.theta) < _enough(self.requested):
            return np.full((self.theta.shape[1],) * 2, np.nan)
        centred = self.theta - self.theta.mean(axis=0)
        covariance: Floats = centred.T @ centred / len(centred)
        return covariance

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

    def summarise(
        self, reported: TableRows, kind: str | None, values: Floats, level: float, how: str
    ) -> tuple[Floats, Floats, Floats]:
        """The standard errors and limits of the reported rows, as estimated or standardised by `kind`."""
        draws, enough = self.replicates(reported, kind), _enough(self.requested)
        finite = np.isfinite(draws)
        count, known = finite.sum(axis=0), np.isfinite(values)
        moves = _moves(reported, np.where(finite, draws, values), values)
        constant = known & (_given(reported, kind) | (~moves & (count >= enough)))
        varies = known & ~constant & (count >= enough)
        se, lower, upper = np.where(constant, [0 * values, values, values], np.nan)
        if len(draws) < enough:
            return se, lower, upper
        found = limits(draws[:, varies], values[varies], level, how)
        se[varies], lower[varies], upper[varies] = found.se, found.lower, found.upper
        extreme = varies.copy()
        extreme[varies] = found.extreme
        undefined = "is undefined in {} of the draws, as where a variance is negative"
        for rows, text in (
            (known & ~constant & ~varies, f"{undefined.format('most')}, so it has no standard error"),
            (varies & (count < len(draws)), f"{undefined.format('some')}, which are left out"),
            (extreme, "has a confidence limit beyond all the draws, so the last stands in. Raise bootstrap="),
        ):
            if rows.any():
                names = [row_name(reported.rows[j], reported.table.groups) for j in np.flatnonzero(rows)]
                subject = f"Each of {listed(names, 4)}" if len(names) > 1 else f"The value of {names[0]}"
                warnings.warn(f"{subject} {text}.", SemWarning, stacklevel=6)
        return se, lower, upper

    def replicates(self, reported: TableRows, kind: str | None) -> Floats:
        """The reported rows in each draw: (draws, rows)."""
        assert self.cells is not None
        models = reported.structure.groups
        cells = np.split(self.cells.copy(), np.cumsum([len(model.cells) for model in models])[:-1], axis=1)
        for model, covariates, own in zip(models, reported.covariates, cells, strict=True):
            if kind is not None:
                scaled = scaled_variables(model, covariates, kind)
                for part in blocks(len(own), len(model.names) ** 2, least=1):
                    own[part] *= standardizing_factors(Implied(model, own[part]), scaled)
                own[:, model.cells.kind == SCALE] = 1.0
        values, defined = reported.gather(cells), reported.defined
        inputs = [dict(zip(defined.position, own, strict=True)) for own in values[:, defined.inputs].tolist()]
        return np.column_stack(
            [values, *([each.evaluate(own) for own in inputs] for each in defined.expressions)]
        )


def _moves(reported: TableRows, draws: Floats, values: Floats) -> Bools:
    """The rows that vary by more than rounding, which is all that is left of `a - b` under `a == b`."""
    spread, inputs = np.ptp(draws, axis=0) if len(draws) else 0 * values, reported.defined.inputs
    slopes = np.nan_to_num(reported.defined.at(values[inputs])[1], posinf=0, neginf=0)
    noise = 1e-12 * np.abs(values)
    noise[reported.parameters :] += _ROUNDING * np.abs(slopes) @ np.nan_to_num(spread[inputs])
    moves: Bools = spread > noise
    return moves


def _given(reported: TableRows, kind: str | None) -> Bools:
    """The rows with no standard error by any method: those of fixed covariates, and any not estimated."""
    return np.array(
        [bool(row.group) and (row.exo or (kind is None and not row.free)) for row in reported.rows],
        dtype=bool,
    )


def _enough(requested: int) -> int:
    """Draws fail where the estimates are extreme, so a minority of them says little of the rest."""
    return max((requested + 1) // 2, 2)


def bootstrap(problem: Problem, asymptotics: Asymptotics) -> Draws:
    """Fit the draws that the plan asks for, each from the estimates."""
    plan, options = problem.plan, problem.options
    scheme, seed = resampler(problem.sample, options), options.get("seed")
    tested = "bollen.stine" in plan.tests and asymptotics.df > 0
    if tested and needs_gamma(plan) and not scheme.repeats_design:
        raise OptionError(
            f"With estimator={plan.estimator!r}, test='bollen.stine' needs three or more units in each "
            "stratum, so that a draw has a weight matrix of its own. Use test='scaled.shifted'."
        )
    draws = Draws(plan.bootstrap, secrets.randbelow(2**31) if seed is None else seed, scheme.scheme)
    if tested:
        try:
            found = _run(problem, refitter(asymptotics, scheme, draws.seed, null=True), "Bollen-Stine")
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
        found = _run(problem, refitter(asymptotics, scheme, draws.seed, null=False), "Bootstrap")
        notes = _failure_notes(found, "bootstrap", "there are no standard errors or intervals")
        if (improper := int((~found.proper).sum())) and len(found.theta) >= _enough(plan.bootstrap):
            notes.append(
                f"{improper} of {plan.bootstrap} bootstrap draws have a negative variance or an impossible "
                "correlation. They are kept, since leaving them out would make the intervals too narrow."
            )
        _pin(found, asymptotics)
        draws = replace(_counted(draws, found, notes), theta=found.theta, cells=found.cells)
    return draws


def _run(problem: Problem, fitter: Refitter, description: str) -> Batch:
    """The draws that gave a solution, with the faults of the others by their numbers."""
    numbers, size = range(problem.plan.bootstrap), fitter.task_size
    tasks = [numbers[start : start + size] for start in numbers[::size]]
    batches = run_tasks(
        fitter,
        tasks,
        n_jobs=problem.options.get("n_jobs"),
        progress=problem.options.get("progress"),
        description=description,
        sizes=[len(task) for task in tasks],
    )
    faults = {
        task[row]: fault
        for task, batch in zip(tasks, batches, strict=True)
        for row, fault in batch.faults.items()
    }
    kept = [number for number in numbers if number not in faults]
    columns = zip(*((each.theta, each.cells, each.statistics, each.proper) for each in batches), strict=True)
    theta, cells, statistics, proper = (np.concatenate(column)[kept] for column in columns)
    return Batch(theta, cells, statistics, proper, faults)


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
