"""An exploratory factor analysis for people: its tables, and its scree plot."""

import io
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pysemrobust.errors import OptionError
from pysemrobust.postfit.exploration.loadings import Pattern
from pysemrobust.postfit.exploration.parallel import DRAWS, LEVEL
from pysemrobust.report.layout import Block, count, drawable, number
from pysemrobust.report.slopes import _figure
from pysemrobust.sample.group import in_group

#: A loading is starred below this p-value, and shown as a dot from this size up to the cutoff, as in lavaan.
_STARRED, _DOTTED = 0.01, 0.1
#: The table of eigenvalues goes so far beyond the last that is kept.
_BEYOND = 3
#: A scree plot shows no more eigenvalues than this.
_PLOTTED = 30
PLOT_FORMATS = ("png", "svg", "pdf")


def overview_block(table: pd.DataFrame) -> Block:
    rows = [
        [
            str(factors),
            *(count(value) if str(name).startswith("df") else number(value) for name, value in row.items()),
        ]
        for factors, row in table.iterrows()
    ]
    names = [name.partition(".") for name in table.columns]
    kinds = {kind: [name for name, _, own in names if own == kind] for kind in ("scaled", "robust")}
    notes = [f"{kind.capitalize()}: {', '.join(own)}." for kind, own in kinds.items() if own]
    return Block("Fit by Number of Factors:", rows, [name for name, _, _ in names], notes, 4, 7)


def parallel_block(table: pd.DataFrame, label: str, *, clustered: bool) -> Block:
    kept = int(table["retained"].sum())
    rows = [
        [str(factor), *(number(value) for value in row.iloc[:3]), "yes" if row["retained"] else "no"]
        for factor, row in table.head(kept + _BEYOND).iterrows()
    ]
    note = (
        f"It suggests {factors_text(kept)}: so many eigenvalues of the correlation matrix lie above those of "
        f"{LEVEL:.0%} of {DRAWS} samples of independent items."
    )
    if clustered:
        note += " It takes the rows as independent, so with clusters it may suggest too many."
    header = ["Eigenvalue", "Random mean", f"Random {LEVEL:.0%}", "Retained"]
    return Block(f"Parallel Analysis{in_group(label)}:", rows, header, [note], label_width=4)


def factors_text(factors: int) -> str:
    return "1 factor" if factors == 1 else f"{factors} factors"


def pattern_blocks(pattern: Pattern, label: str, cutoff: float) -> list[Block]:
    """The sorted loadings with the communalities, the factors' correlations, and the matching CFA."""
    factors, communalities = list(pattern.loadings.columns), pattern.communalities
    rows = [
        [
            str(item),
            *(_loading(pattern.loadings[f][item], pattern.pvalues[f][item], cutoff) for f in factors),
            number(communalities[item]),
        ]
        for item in pattern.sorted_loadings.index
    ]
    shares = [f"{number(share)} " for share in pattern.explained]
    rows.append(["Share of variance", *shares, number(communalities.mean())])
    note = f"* p < {_STARRED:g}. " if pattern.pvalues.notna().any(axis=None) else ""
    if cutoff > _DOTTED:
        note += f"A dot is a loading from {_DOTTED:g} to {cutoff:g}; smaller ones are blank."
    title = f"{factors_text(len(factors)).title()}{in_group(label)}"
    header = [*(f"{name} " for name in factors), "Communality"]
    blocks = [Block(f"{title}, Standardised Loadings:", rows, header, [note] if note else [], 20, 9)]
    lower = [[name, *map(number, pattern.correlations[name].iloc[: j + 1])] for j, name in enumerate(factors)]
    if pattern.correlations.to_numpy().astype(bool).sum() > len(factors):
        blocks.append(Block(f"{title}, Correlations:", lower, factors, label_width=19, cell_width=9))
    lines = pattern.cfa_syntax(cutoff).splitlines()
    return [*blocks, Block(f"{title}, Matching CFA:", [[line] for line in lines])] if cutoff else blocks


def _loading(value: float, pvalue: float, cutoff: float) -> str:
    if abs(value) < min(cutoff, _DOTTED):
        return ""
    return ("." if abs(value) < cutoff else number(value)) + ("*" if pvalue < _STARRED else " ")


def scree_figure(tables: Mapping[str, pd.DataFrame]) -> Any:
    """A panel for each group. The figure is not pyplot's, so it opens no window and needs no closing."""
    figure, panels = _figure(len(tables))
    for axes, (label, whole) in zip(panels, tables.items(), strict=True):
        table = whole.head(_PLOTTED)
        kept = table[table["retained"]]
        axes.plot(table["eigenvalue"], "o-", color="#1f4e79", markerfacecolor="white", label="Sample")
        axes.plot(kept["eigenvalue"], "o", color="#1f4e79", label=f"Retained ({whole['retained'].sum()})")
        axes.plot(table["random_upper"], "--", color="#b3541e", label=f"Independent items, {LEVEL:.0%} limit")
        axes.set(xlabel="Factor", ylabel="Eigenvalue")
        axes.set_title(drawable(label), parse_math=False)
        axes.locator_params("x", integer=True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    panels[0].set_ylim(bottom=min(0, *(own["eigenvalue"].min() for own in tables.values())))
    return figure


def plot_format(suffix: str) -> str:
    if (name := suffix.lower().removeprefix(".")) not in PLOT_FORMATS:
        raise OptionError(f"A scree plot's file name must end in .png, .svg or .pdf, not {suffix!r}.")
    return name


def figure_bytes(figure: Any, kind: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=200)
    return stream.getvalue()
