"""One group's standardised solution as the tables of a factor analysis, and as the text of a CFA."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Pattern:
    """`loadings` and their `pvalues` are items by factors."""

    loadings: pd.DataFrame
    pvalues: pd.DataFrame
    correlations: pd.DataFrame

    @classmethod
    def of(cls, rows: pd.DataFrame) -> Self:
        """From one group's rows of the standardised solution."""
        paths = rows[rows["op"] == "=~"].reindex(columns=["lhs", "rhs", "est_std", "pvalue"])
        items, factors = (
            pd.Index(paths["rhs"].unique(), name="item"),
            pd.Index(paths["lhs"].unique(), name="factor"),
        )
        loadings, pvalues = (
            paths.pivot(index="rhs", columns="lhs", values=name).reindex(index=items, columns=factors)
            for name in ("est_std", "pvalue")
        )
        pairs = rows[(rows["op"] == "~~") & rows["lhs"].isin(factors)]
        left, right = factors.get_indexer(pd.Index(pairs["lhs"])), factors.get_indexer(pd.Index(pairs["rhs"]))
        correlations = np.eye(len(factors))
        correlations[left, right] = correlations[right, left] = pairs["est_std"]
        return cls(loadings, pvalues, pd.DataFrame(correlations, factors, factors))

    @property
    def _shares(self) -> pd.DataFrame:
        """What each factor gives each item's variance, with half of what it shares with another."""
        return self.loadings * (self.loadings @ self.correlations)

    @property
    def communalities(self) -> "pd.Series[float]":
        return self._shares.sum(axis=1).rename("communality")

    @property
    def explained(self) -> "pd.Series[float]":
        """Each factor's share of the items' total variance."""
        return self._shares.mean(axis=0)

    @property
    def sorted_loadings(self) -> pd.DataFrame:
        """The items by the factor that they load on most, and within it from the largest loading down."""
        sizes = self.loadings.abs().to_numpy()
        return self.loadings.iloc[np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))]

    def cfa_syntax(self, cutoff: float) -> str:
        """Each factor with the items whose loading reaches `cutoff`, the strongest first as its marker."""
        sizes, lines = self.loadings.abs(), []
        for factor in sizes.columns:
            items = list(
                sizes[factor][sizes[factor] >= cutoff].sort_values(ascending=False, kind="stable").index
            )
            if len(items) < 3:
                lines.append(f"# {factor} has fewer than three loadings of {cutoff:g} or more")
            if items:
                lines.append(f"{factor} =~ {' + '.join(items)}")
        if left := list(sizes.index[sizes.max(axis=1) < cutoff]):
            lines.append(f"# Left out, with no loading of {cutoff:g} or more: {', '.join(left)}")
        return "\n".join(lines) + "\n"
