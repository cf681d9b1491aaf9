"""The result of a Monte Carlo study."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import OptionError
from pysemrobust.simulation.checks import whole_number
from pysemrobust.simulation.population import Population
from pysemrobust.simulation.summaries import PARAMETER_FIGURES, TEST_FIGURES, parameter_table, statistic_table
from pysemrobust.simulation.truth import Targets

ESTIMATE_COLUMNS = ("est", "se", "pvalue", "ci_lower", "ci_upper")
TEST_COLUMNS = ("stat", "df", "pvalue", "scaling_factor")
_STATUSES = ("proper", "improper", "not_identified", "not_converged", "error")


class Outcome(NamedTuple):
    """One analysis of one sample. It has no numbers if it is left out of the summaries."""

    status: str
    notes: tuple[str, ...]
    targets: Targets | None = None
    estimates: Floats = np.empty((0, len(ESTIMATE_COLUMNS)))
    tests: tuple[str, ...] = ()
    statistics: Floats = np.empty((0, len(TEST_COLUMNS)))


def sample_seed(seed: int, replication: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(replication,))


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `monte_carlo` returns. Each figure has its Monte Carlo standard error in a column ending "_mcse".

    Attributes:
        parameters: For each free or defined parameter, `true mean bias sd mean_se se_ratio coverage power`.
        tests: For each test of the model, `df mean variance rejection`.
        outcomes: For each analysis, how many fits were used, and how many ended in each way.
        estimates: Each replication's estimates, standard errors, p-values and intervals.
        statistics: Each replication's tests.
        problems: What each fit warned of, or failed with.
    """

    population: Population
    replications: int
    seed: int
    level: float
    parameters: pd.DataFrame
    tests: pd.DataFrame
    outcomes: pd.DataFrame
    estimates: pd.DataFrame
    statistics: pd.DataFrame
    problems: pd.DataFrame
    warnings: tuple[str, ...]

    def sample(self, replication: int) -> pd.DataFrame:
        """The data of one replication, drawn again.

        Args:
            replication: Its number, counted from 1.
        """
        if whole_number("replication", replication) > self.replications:
            raise OptionError(f"The study has {self.replications} replications, not {replication}.")
        return self.population.draw(sample_seed(self.seed, replication))

    def __repr__(self) -> str:
        lines = [
            f"Monte Carlo study: {self.replications} replications, seed {self.seed}, "
            f"{100 * self.level:g}% intervals. Monte Carlo standard errors are in brackets."
        ]
        for name, counts in self.outcomes.iterrows():
            ends = ", ".join(f"{counts[end]} {end.replace('_', ' ')}" for end in _STATUSES if counts[end])
            lines += ["", f"{name}: {counts['used']} fits used ({ends})"]
            parameters, tests = (each[each["analysis"] == name] for each in (self.parameters, self.tests))
            if len(parameters):
                lines += ["", _text(parameters, _parameter_names(parameters), "true", PARAMETER_FIGURES)]
            if len(tests):
                lines += ["", _text(tests, tests["test"].tolist(), "df", TEST_FIGURES)]
        return "\n".join([*lines, *(f"\n{note}" for note in self.warnings)])


def collect(
    population: Population, seed: int, level: float, outcomes: Mapping[str, Sequence[Outcome]]
) -> Study:
    every = [(name, number, one) for name, own in outcomes.items() for number, one in enumerate(own, 1)]
    estimates = pd.DataFrame(
        [(name, number, *row) for name, number, one in every if one.targets for row in one.targets.rows],
        columns=["analysis", "replication", "lhs", "op", "rhs", "group", "level", "label", "true"],
    )
    if not estimates["level"].any():
        del estimates["level"]
    estimates[list(ESTIMATE_COLUMNS)] = np.concatenate([one.estimates for *_, one in every])
    statistics = pd.DataFrame(
        [(name, number, test) for name, number, one in every for test in one.tests],
        columns=["analysis", "replication", "test"],
    )
    statistics[list(TEST_COLUMNS)] = np.concatenate([one.statistics for *_, one in every])
    problems = pd.DataFrame(
        [(name, number, one.status, note) for name, number, one in every for note in one.notes],
        columns=["analysis", "replication", "outcome", "message"],
    )
    counts = pd.DataFrame(
        [_counts(own) for own in outcomes.values()], index=pd.Index(list(outcomes), name="analysis")
    )
    tables = parameter_table(estimates, level), statistic_table(statistics, level), counts
    notes = tuple(note for name, own in outcomes.items() for note in _notes(name, own))
    replications = len(every) // len(outcomes)
    return Study(population, replications, seed, level, *tables, estimates, statistics, problems, notes)


def _counts(outcomes: Sequence[Outcome]) -> dict[str, int]:
    counts = Counter(outcome.status for outcome in outcomes)
    used = sum(outcome.targets is not None for outcome in outcomes)
    return {"used": used} | {status: counts[status] for status in _STATUSES}


def _notes(name: str, outcomes: Sequence[Outcome]) -> Iterator[str]:
    if lost := sum(outcome.targets is None for outcome in outcomes):
        yield f"{lost} of {len(outcomes)} fits of {name!r} are left out. The study's `problems` says why."
    found = [*dict.fromkeys(text for one in outcomes if one.targets for text in one.targets.contradictions)]
    if found:
        yield (
            f"The analysis {name!r} fixes {', '.join(found[:3])}{' and more' * (len(found) > 3)}. If that "
            "sets a scale or an origin, the estimates are in other units than the true values, which shows "
            "as bias. Write the population in the same units, or give truth= for the fixed and the rescaled "
            "parameters."
        )


def _parameter_names(parameters: pd.DataFrame) -> list[str]:
    names, several = [], parameters["group"].max() > 1
    columns = parameters.reindex(columns=["lhs", "op", "rhs", "group", "level", "label"])
    for lhs, op, rhs, group, level, label in columns.to_numpy():
        name = f"{lhs}{op}{rhs}.g{group}" if several else f"{lhs}{op}{rhs}"
        if level == 2:
            name += ".l2"
        written = label and not label.startswith(".p")
        names.append(lhs if op == ":=" else f"{name} ({label})" if written else name)
    return names


def _text(table: pd.DataFrame, names: list[str], first: str, figures: Sequence[str]) -> str:
    columns = {first: [f"{value:.4g}" for value in table[first]]}
    for figure in figures:
        columns[figure] = list(map(_with_error, table[figure], table[f"{figure}_mcse"]))
    return pd.DataFrame(columns, index=names).to_string()


def _with_error(value: float, error: float) -> str:
    """Three decimals, or as many as the error needs to show."""
    if np.isnan(value):
        return ""
    digits = int(np.clip(np.ceil(-np.log10(error)), 3, 8)) if error > 0 else 3
    return f"{value:.{digits}f} ({error:.{digits}f})"
