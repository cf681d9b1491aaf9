"""Running a Monte Carlo study: draw, fit, and keep the numbers."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lavaan_syntax import Model
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.api.fitting import fit_model
from pysemrobust.core import checks
from pysemrobust.core.parallel import run_tasks
from pysemrobust.errors import EstimationError, OptionError, SemError, SemWarning, suggest
from pysemrobust.io.model import load_model
from pysemrobust.options.checks import checked_options
from pysemrobust.simulation.checks import whole_number
from pysemrobust.simulation.population import Population
from pysemrobust.simulation.study import ESTIMATE_COLUMNS, TEST_COLUMNS, Outcome, Study, collect, sample_seed
from pysemrobust.simulation.truth import Targets, targets

Analysis: TypeAlias = str | os.PathLike[str] | Model | Callable[[pd.DataFrame], Fit]
_Fitter: TypeAlias = Callable[[pd.DataFrame, np.random.SeedSequence], Fit]

#: The most replications in one task: enough to hide the cost of sending it, few enough to show progress.
_BATCH = 25


def monte_carlo(
    population: Population,
    analysis: Analysis | Mapping[str, Analysis],
    *,
    replications: int = 1000,
    seed: int | None = None,
    level: float = 0.95,
    truth: Mapping[str, float] | None = None,
    admissible_only: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Fit many samples from `population`, and see how the estimates, intervals and tests behave.

    Args:
        population: What the samples are drawn from.
        analysis: A model, which `sem` fits; or a function from a sample to a fit; or a mapping from names to
            several of these, which get the same samples.
        replications: The number of samples.
        seed: Gives the same study for any `n_jobs`. Without it one is drawn, and kept in the study.
        level: The confidence of the intervals. Tests have the size 1 − `level`.
        truth: True values in place of the population's, by label or by a name such as "f=~y2" or "f=~y2.g2".
        admissible_only: Whether improper solutions are left out, as fits that fail always are.
        n_jobs: The number of processes: -1 for all cores; None follows a joblib `parallel_config`, as for
            Dask.
        progress: Whether to show progress; by default, in a terminal or a notebook.
        **options: Those of `sem`, for the analyses that are models, beside the population's `fit_options`.

    Returns:
        The summaries with their Monte Carlo errors, and each replication's numbers.

    Examples:
        >>> population = psr.Population("y ~ 0.3*x", n=100)
        >>> study = psr.monte_carlo(population, "y ~ x", replications=10, seed=1)
        >>> study.parameters["true"].tolist()
        [0.3, 1.0]
    """
    if not isinstance(population, Population):
        raise OptionError("monte_carlo takes a Population first, as in Population(model, n=200).")
    count = whole_number("replications", replications, least=2)
    job = _Job(
        population,
        _fitters(analysis, population, options),
        int(np.random.default_rng().integers(2**63)) if seed is None else whole_number("seed", seed, least=0),
        checks.confidence_level(level),
        _checked_truth(truth),
        checks.truth("admissible_only", admissible_only),
    )
    size = min(_BATCH, max(count // 100, 1))
    batches = [range(first, min(first + size, count + 1)) for first in range(1, count + 1, size)]
    # The filters are global, so workers that are threads could leave theirs behind.
    with warnings.catch_warnings():
        results = run_tasks(
            job,
            batches,
            n_jobs=n_jobs,
            progress=progress,
            description="Replications",
            sizes=[*map(len, batches)],
        )
    outcomes = {name: [found[name] for batch in results for found in batch] for name in job.fitters}
    _check_outcomes(outcomes, job.truth)
    study = collect(population, job.seed, job.level, outcomes)
    for note in study.warnings:
        warnings.warn(note, SemWarning, stacklevel=2)
    return study


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. A replication depends on the seed and its own number alone."""

    population: Population
    fitters: dict[str, _Fitter]
    seed: int
    level: float
    truth: dict[str, float]
    admissible_only: bool

    def __call__(self, batch: range) -> list[dict[str, Outcome]]:
        known: dict[object, Targets] = {}
        results = []
        with _quiet():
            for number in batch:
                seed = sample_seed(self.seed, number)
                data = self.population.draw(seed)
                results.append(
                    {name: self._outcome(fit, data.copy(), seed, known) for name, fit in self.fitters.items()}
                )
        return results

    def _outcome(
        self, fitter: _Fitter, data: pd.DataFrame, seed: np.random.SeedSequence, known: dict[object, Targets]
    ) -> Outcome:
        try:
            fit = fitter(data, seed)
            results = fitted_of(fit)
            if not fit.identified:
                return Outcome("not_identified" if fit.converged else "not_converged", fit.warnings)
            status = "proper" if fit.admissible else "improper"
            if self.admissible_only and not fit.admissible:
                return Outcome(status, fit.warnings)
            estimates, tests = fit.parameter_estimates(level=self.level), fit.tests()
        except OptionError:
            raise
        except SemError as error:
            return Outcome("error", (str(error),))
        table = results.problem.table
        labels = fit.group_labels if results.problem.options.get("group") == "group" else ("",) * table.groups
        if (found := known.get((table.rows, labels))) is None:
            found = targets(table, results.reported.rows, labels, self.population, self.truth)
            known[table.rows, labels] = found
        return Outcome(
            status,
            fit.warnings,
            found,
            np.column_stack([estimates[name].to_numpy() for name in ESTIMATE_COLUMNS])[found.positions],
            tuple(tests.index),
            np.column_stack([tests[name].to_numpy() for name in TEST_COLUMNS]),
        )


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SemWarning)
        yield


def _fitters(analysis: object, population: Population, options: dict[str, Any]) -> dict[str, _Fitter]:
    named: dict[Any, Any] = dict(analysis) if isinstance(analysis, Mapping) else {"fit": analysis}
    if not named or not all(isinstance(name, str) for name in named):
        raise OptionError("Several analyses are given as a mapping from names to models or functions.")
    checked_options(options)
    if options and any(callable(each) for each in named.values()):
        raise OptionError(
            f"{next(iter(options))}= is for an analysis that is a model. Put it in the function."
        )
    return {
        name: _FunctionFitter(each) if callable(each) else _ModelFitter(load_model(each), population, options)
        for name, each in named.items()
    }


@dataclass(frozen=True)
class _FunctionFitter:
    function: Callable[[pd.DataFrame], Fit]

    def __call__(self, data: pd.DataFrame, seed: np.random.SeedSequence) -> Fit:
        return self.function(data)


class _ModelFitter:
    def __init__(self, model: Model, population: Population, options: dict[str, Any]) -> None:
        self.model, self.options = model, checked_options(population.fit_options | options)

    def __call__(self, data: pd.DataFrame, seed: np.random.SeedSequence) -> Fit:
        options: dict[str, object] = dict(self.options)
        if self.options.get("se") == "bootstrap" or "bollen.stine" in self.options.get("test", ()):
            own = int(np.random.default_rng(np.random.PCG64(seed).jumped()).integers(2**63))
            options |= {"seed": own, "n_jobs": 1, "progress": False}
        return fit_model("sem", self.model, data, options)


def _checked_truth(truth: object) -> dict[str, float]:
    if truth is None:
        return {}
    if not isinstance(truth, Mapping) or not all(
        isinstance(name, str) and isinstance(value, Real) for name, value in truth.items()
    ):
        raise OptionError("truth= must map labels or names such as 'f=~y2' to numbers.")
    return {"".join(name.split()): float(value) for name, value in truth.items()}


def _check_outcomes(outcomes: dict[str, list[Outcome]], truth: dict[str, float]) -> None:
    for name, own in outcomes.items():
        if all(outcome.status == "error" for outcome in own):
            raise EstimationError(f"The analysis {name!r} failed on every sample. {own[0].notes[0]}")
    found = {outcome.targets for own in outcomes.values() for outcome in own if outcome.targets}
    names = {name for each in found for name in each.names}
    for name in truth:
        if found and name not in names:
            raise OptionError(f"truth= names {name!r}, which no analysis has.{suggest(name, sorted(names))}")
