"""The result of `efa`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pysemrobust._version import __version__
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.core.checks import truth
from pysemrobust.core.option import is_whole, require
from pysemrobust.errors import OptionError, listed
from pysemrobust.fitted import FittedModel
from pysemrobust.io.output import write_atomically
from pysemrobust.postfit.exploration.loadings import Pattern
from pysemrobust.postfit.exploration.parallel import parallel_analysis
from pysemrobust.report import exploration as report
from pysemrobust.report.export import json_text, records
from pysemrobust.report.layout import Block
from pysemrobust.report.summary import Summary

_Table = TypeVar("_Table", pd.DataFrame, "pd.Series[float]")
#: The usual size of a loading that is worth interpreting.
CUTOFF = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Exploration:
    """The fits of `efa`, one for each number of factors. `result[3]` is the fit with three.

    With groups, the tables of items and of eigenvalues have the group as an outer level of their index.

    Attributes:
        fits: Each fit, by its number of factors. One whose rotation failed is left out.
        warnings: What the fits warned of, and why any is left out.
    """

    fits: Mapping[int, Fit]
    warnings: tuple[str, ...]

    def __getitem__(self, nfactors: int) -> Fit:
        if not is_whole(nfactors) or nfactors not in self.fits:
            known = listed([str(each) for each in self.fits])
            raise OptionError(f"There is no fit with nfactors={nfactors!r}. There are those with {known}.")
        return self.fits[nfactors]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _widest(self) -> FittedModel:
        return fitted_of(self.fits[max(self.fits)])

    def _patterns(self, nfactors: int | None) -> dict[str, Pattern]:
        if nfactors is None and len(self.fits) > 1:
            raise OptionError(f"Say which fit is meant, as in nfactors={max(self.fits)}.")
        fit = self[max(self.fits) if nfactors is None else nfactors]
        rows, groups = fit.standardized_solution(), fitted_of(fit).problem.sample.groups
        return {group.label: Pattern.of(rows[rows["group"] == g]) for g, group in enumerate(groups, 1)}

    def _parallel(self) -> dict[str, pd.DataFrame]:
        return {group.label: parallel_analysis(group) for group in self._widest.problem.sample.groups}

    def fit_measures(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """A row for each number of factors; NaN where there is no solution.

        Args:
            names: Any names of `Fit.fit_measures`. By default the test, CFI, TLI, RMSEA, SRMR, AIC and BIC,
                in their robust or scaled forms where the estimator has them.

        Returns:
            The measures as columns, under lavaan's names.
        """
        solved = {count: fit.fit_measures(names) for count, fit in self.fits.items() if fit.identified}
        table = pd.DataFrame(solved).T.reindex(pd.Index(list(self.fits), name="nfactors"))
        if names is not None:
            return table
        scaled = self._widest.plan.scaled_test is not None
        usable = {name for name in table.columns if table.loc[list(solved), name].notna().any()}
        chosen = []
        for name in ("chisq", "df", "pvalue", "cfi", "tli", "rmsea", "srmr", "aic", "bic"):
            forms = (f"{name}.robust", f"{name}.scaled", name) if scaled else (name,)
            chosen += [form for form in forms if form in usable][:1]
        return table[chosen]

    def loadings(self, nfactors: int | None = None, *, sort: bool = True) -> pd.DataFrame:
        """The standardised loadings. The fit's `standardized_solution` has their standard errors.

        Args:
            nfactors: Which fit; it can be left out if there is only one.
            sort: Whether to order the items by the factor that they load on most, and then by size.

        Returns:
            Items by factors.
        """
        sort, patterns = truth("sort", sort), self._patterns(nfactors)
        return _joined(
            {name: own.sorted_loadings if sort else own.loadings for name, own in patterns.items()}
        )

    def communalities(self, nfactors: int | None = None) -> "pd.Series[float]":
        """The share of each item's variance that the factors explain. No rotation changes it.

        Args:
            nfactors: Which fit; it can be left out if there is only one.
        """
        return _joined({name: own.communalities for name, own in self._patterns(nfactors).items()})

    def factor_correlations(self, nfactors: int | None = None) -> pd.DataFrame:
        """The correlations of the rotated factors.

        Args:
            nfactors: Which fit; it can be left out if there is only one.
        """
        return _joined({name: own.correlations for name, own in self._patterns(nfactors).items()})

    def cfa_syntax(self, nfactors: int | None = None, *, cutoff: float = CUTOFF) -> str:
        """The text of the CFA that keeps the large loadings. Only other data can test it fairly.

        Args:
            nfactors: Which fit; it can be left out if there is only one.
            cutoff: The least size of a standardised loading that is kept.

        Returns:
            lavaan syntax, with a `group:` block for each group if there are several.
        """
        patterns, cutoff = self._patterns(nfactors), _cutoff(cutoff)
        texts = [own.cfa_syntax(cutoff) for own in patterns.values()]
        if len(texts) == 1:
            return texts[0]
        return "".join(f"group: {g}\n{text}" for g, text in enumerate(texts, 1))

    def parallel_analysis(self) -> pd.DataFrame:
        """The eigenvalues of the items' correlations, against those of independent items.

        Returns:
            By rank: the `eigenvalue`; the `random_mean` and the 95th percentile `random_upper` of 500 seeded
            samples; and `retained`, true while every eigenvalue so far is above that percentile.
        """
        return _joined(self._parallel())

    def scree_plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Plot the parallel analysis. It needs the extra `plots`.

        Args:
            path: A file to write it to: .png, .svg or .pdf.

        Returns:
            A matplotlib `Figure`.
        """
        require("path", path, path is None or isinstance(path, str | os.PathLike), "a file's name")
        figure = report.scree_figure(self._parallel())
        if path is not None:
            content = report.figure_bytes(figure, report.plot_format(Path(path).suffix))
            write_atomically(path, content, inputs=self._widest.problem.inputs)
        return figure

    def summary(self, *, cutoff: float = CUTOFF) -> Summary:
        """The fit of each model, the parallel analysis, and each model's loadings and matching CFA.

        Args:
            cutoff: Smaller loadings are shown as a dot or left blank, and are not in the CFA. 0 shows all.

        Returns:
            Text, which a notebook shows as tables.
        """
        return summary_of(self, cutoff)

    def to_json(self, path: str | os.PathLike[str] | None = None, *, cutoff: float = CUTOFF) -> str:
        """The fit measures, the parallel analysis, the warnings and each model's tables, as JSON.

        Args:
            path: A file to write it to.
            cutoff: As in `cfa_syntax`.
        """
        solutions = [
            {
                "nfactors": count,
                "loadings": records(self.loadings(count).reset_index()),
                "communalities": records(self.communalities(count).reset_index()),
                "factor_correlations": records(self.factor_correlations(count).reset_index()),
                "cfa_syntax": self.cfa_syntax(count, cutoff=cutoff),
            }
            for count, fit in self.fits.items()
            if fit.identified
        ]
        text = json_text(
            {
                "fit_measures": records(self.fit_measures().reset_index())
                if self._widest.plan.tests
                else None,
                "parallel_analysis": records(self.parallel_analysis().reset_index()),
                "solutions": solutions,
                "warnings": [str(note) for note in self.warnings],
            }
        )
        if path is not None:
            write_atomically(path, text, inputs=self._widest.problem.inputs)
        return text


def summary_of(result: Exploration, cutoff: float = CUTOFF, reword: Callable[[str], str] = str) -> Summary:
    """`reword` is applied to the warnings, for a caller that spells options otherwise."""
    cutoff, fitted = _cutoff(cutoff), result._widest
    plan, rotation = fitted.plan, fitted.plan.rotation
    facts = [("Estimator", plan.estimator), ("Number of observations", str(result[max(result.fits)].nobs))]
    if max(result.fits) > 1:
        facts.append(("Rotation", f"{rotation.method}, {'orthogonal' if rotation.orthogonal else 'oblique'}"))
    blocks = [Block(f"pysemrobust {__version__}: exploratory factor analysis", facts)]
    if result.warnings:
        blocks.append(Block("Warnings:", notes=[reword(note) for note in result.warnings], alarm=True))
    solved = [count for count, fit in result.fits.items() if fit.identified]
    if solved and plan.tests:
        blocks.append(report.overview_block(result.fit_measures()))
    for label, table in result._parallel().items():
        blocks.append(report.parallel_block(table, label, clustered=plan.cluster is not None))
    for count in solved:
        for label, pattern in result._patterns(count).items():
            blocks += report.pattern_blocks(pattern, label, cutoff)
    return Summary._of(blocks)


def _cutoff(value: object) -> float:
    if not isinstance(value, Real) or isinstance(value, bool | np.bool_) or not 0 <= float(value) <= 1:
        raise OptionError(f"cutoff= must be a number from 0 to 1, such as 0.3, not {value!r}.")
    return float(value)


def _joined(tables: Mapping[str, _Table]) -> _Table:
    first, *others = tables.values()
    return pd.concat(tables, names=["group"]) if others else first
