"""Plots of a moderated slope, with a panel for each group."""

import io
import os
from collections.abc import Sequence
from itertools import cycle, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.core.checks import choice
from pysemrobust.errors import OptionError, SemError
from pysemrobust.io.output import write_atomically
from pysemrobust.postfit.effects import slopes
from pysemrobust.postfit.effects.moderation import Moderation
from pysemrobust.report.labels import display_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KINDS = ("lines", "johnson.neyman")
_FORMATS = ("svg", "png", "pdf")
#: Okabe and Ito's colours. With the dashes, the lines differ in grey print too.
_COLOURS = ("#0072B2", "#000000", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
_DASHES = ("--", "-", "-.", ":")
_PANEL_INCHES, _PANELS_ACROSS, _DPI, _POINTS = (4.6, 3.6), 3, 300, 200
#: A variable with no rows to show its range is drawn this many SDs either side of its mean.
_SPAN = 2.5


def plot_slopes(
    groups: Sequence[Moderation],
    path: str | os.PathLike[str] | None,
    kind: str,
    at: object,
    labels: object,
    level: float,
    interval: str | None,
) -> "Figure":
    kind = choice("kind", kind, KINDS)
    names = display_names([groups[0].fitted], labels, over_file=True)
    suffix = "" if path is None else Path(path).suffix.lower().removeprefix(".")
    if path is not None and suffix not in _FORMATS:
        raise OptionError(f"A plot is saved as .svg, .png or .pdf, and {Path(path).name!r} is none of them.")
    if kind != "lines" and at is not None:
        raise OptionError("at= chooses the lines of kind='lines'. This plot shows every value.")
    figure, panels = _figure(len(groups))
    for own, axes in zip(groups, panels, strict=True):
        y, x, z = (names.get(name, name) for name in (own.outcome, own.focal, own.moderator))
        if kind == "lines":
            _lines(axes, own, at, z)
        else:
            _band(axes, own, level, interval)
        # A label is the user's text, in which $ starts no formula.
        axes.set_xlabel(x if kind == "lines" else z, parse_math=False)
        axes.set_ylabel(y if kind == "lines" else f"Slope of {y} on {x}", parse_math=False, wrap=True)
        place = [own.group.label, f"level {own.level}" if own.fitted.plan.two_level else ""]
        axes.set_title(", ".join(filter(None, place)), parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    if path is not None:
        figure.savefig(drawn := io.BytesIO(), format=suffix, dpi=_DPI)
        write_atomically(path, drawn.getvalue(), inputs=groups[0].fitted.problem.inputs)
    return figure


def _figure(count: int) -> tuple["Figure", list["Axes"]]:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise SemError(
            'A plot needs matplotlib: run pip install ".[plots]" in a clone of pysemrobust.'
        ) from error

    class Plot(Figure):
        def _repr_png_(self) -> bytes:
            """A notebook shows it, whether or not pyplot has been imported."""
            self.savefig(drawn := io.BytesIO(), format="png")
            return drawn.getvalue()

    across = min(count, _PANELS_ACROSS)
    down = -(-count // across)
    figure = Plot(figsize=(_PANEL_INCHES[0] * across, _PANEL_INCHES[1] * down), layout="constrained")
    panels = [figure.add_subplot(down, across, 1)]
    panels += [
        figure.add_subplot(down, across, k, sharex=panels[0], sharey=panels[0]) for k in range(2, count + 1)
    ]
    return figure, panels


def _range(own: Moderation, name: str) -> Floats:
    if not len(ends := own.seen(name)):
        ends = own.mean(name) + own.sd(name) * np.array([-_SPAN, _SPAN])
    return np.linspace(ends[0], ends[-1], _POINTS)


def _lines(axes: "Axes", own: Moderation, at: object, moderator: str) -> None:
    focal, (values, shown) = _range(own, own.focal), slopes.chosen_values(own, at)
    lines = []
    for value, colour, dashes in zip(values, cycle(_COLOURS), cycle(_DASHES)):
        lines += axes.plot(focal, own.predicted(focal, value), color=colour, linestyle=dashes)
    texts = [each if isinstance(each, str) else f"{each:.4g}" for each in shown]
    if at is None and own.nominal is None and len(values) == 3:
        texts = [f"{text} ({where})" for text, where in zip(texts, ("−1 SD", "mean", "+1 SD"), strict=True)]
    legend = axes.legend(lines, texts, title=moderator, frameon=False, fontsize="small")
    for text in (*legend.get_texts(), legend.get_title()):
        text.set_parse_math(False)
    if len(seen := own.seen(own.focal)) == 2:
        axes.set_xticks(seen)


def _band(axes: "Axes", own: Moderation, level: float, interval: str | None) -> None:
    edges, signs = slopes.regions(own, level, interval)
    at = _range(own, own.moderator)
    inside = edges[(at[0] < edges) & (edges < at[-1])]
    at = np.sort(np.append(at, inside))
    found, bands = slopes.inferred(own, at, level, interval), dict[str, Any]()
    for (start, end), sign in zip(pairwise(edges), signs, strict=True):
        if (part := (start <= at) & (at <= end)).any():
            bands[f"{100 * level:g}% interval {'excludes' if sign else 'includes'} 0"] = axes.fill_between(
                at[part],
                found["ci_lower"][part],
                found["ci_upper"][part],
                color="#7FB8D8" if sign else "#E0E0E0",
                linewidth=0,
            )
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.plot(at, found["est"], color="black")
    for bound in inside:
        axes.axvline(bound, color="grey", linestyle="--", linewidth=0.8)
        place = axes.get_xaxis_transform()
        axes.annotate(f"{bound:.4g}", (bound, 0), (3, 3), place, "offset points", fontsize="small")
    axes.legend(bands.values(), bands.keys(), fontsize="small", edgecolor="none", framealpha=1)
