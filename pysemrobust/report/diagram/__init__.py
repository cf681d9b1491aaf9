"""Path diagrams.

`graph` and `values` say what is drawn; `levels`, `positions`, `grid`, `routes` and `layout` say where;
`sheet` arranges the groups; `svg` and `dot` write the result. Graphviz only turns the finished drawing
into PNG or PDF.
"""

import os
from pathlib import Path
from typing import Any

from pysemrobust.core.checks import truth
from pysemrobust.errors import OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.io.output import write_atomically
from pysemrobust.report.columns import require_intervals
from pysemrobust.report.diagram.dot import render, to_dot
from pysemrobust.report.diagram.graph import content_of
from pysemrobust.report.diagram.grid import checked_cells, cross_lagged_cells
from pysemrobust.report.diagram.levels import assign_levels
from pysemrobust.report.diagram.sheet import Sheet, compose
from pysemrobust.report.diagram.svg import to_svg
from pysemrobust.report.diagram.values import Style
from pysemrobust.report.labels import display_names

__all__ = ["Diagram", "diagram"]

_FORMATS = {".svg": "svg", ".png": "png", ".pdf": "pdf", ".dot": "dot", ".gv": "dot"}


class Diagram:
    """A path diagram, as `Fit.diagram` returns it. A notebook shows it as a picture."""

    def __init__(self, sheet: Sheet, inputs: tuple[Path, ...]) -> None:
        self._sheet, self._inputs = sheet, inputs

    @property
    def svg(self) -> str:
        """Its text as SVG."""
        return to_svg(self._sheet)

    @property
    def dot(self) -> str:
        """Its source in Graphviz's language."""
        return to_dot(self._sheet)

    @property
    def png(self) -> bytes:
        """At 200 dots per inch. It needs pygraphviz."""
        return render(self._sheet, "png")

    @property
    def pdf(self) -> bytes:
        """It needs pygraphviz."""
        return render(self._sheet, "pdf")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file, whole or not at all.

        Args:
            path: A name that ends in .svg, .png, .pdf, .dot or .gv, which sets the format.
        """
        write_atomically(path, getattr(self, _format_of(path)), inputs=self._inputs)

    def __repr__(self) -> str:
        size = self._sheet.size
        return f"<Diagram: {size.real:g} by {size.imag:g} points; save() writes SVG, PNG, PDF or DOT>"

    def _repr_svg_(self) -> str:
        return self.svg


def diagram(
    fitted: FittedModel,
    path: str | os.PathLike[str] | None = None,
    *,
    layout: object = None,
    labels: object = False,
    **options: Any,
) -> Diagram:
    """Draw a fit, and save it if `path` is given. `options` are the fields of a `Style`."""
    style = _style(fitted, options)
    content = content_of(fitted, style, display_names([fitted], labels, over_file=False))
    model, cells = fitted.problem.model, None
    if layout is not None:
        shown = dict.fromkeys(node.name for panel in content.panels for node in panel.graph.nodes)
        cells = checked_cells(layout, {*model.latent, *model.observed, *shown}, shown)
    elif not style.indicators:  # Only its indicators show a cross-lagged model for what it is.
        graphs = {panel.graph for panel in content_of(fitted, Style(covariates=style.covariates), {}).panels}
        if len({graph.nodes for graph in graphs}) == 1:
            whole = max(graphs, key=lambda graph: (len(graph.links), graph.links))
            cells = cross_lagged_cells(whole, assign_levels(whole))
    drawn = Diagram(compose(content, cells), fitted.problem.inputs)
    if path is not None:
        drawn.save(path)
    return drawn


def _style(fitted: FittedModel, options: dict[str, Any]) -> Style:
    for name, value in options.items():
        if name == "covariates" and isinstance(value, list | tuple):
            options[name] = tuple(value)
        elif isinstance(getattr(Style, name), bool):
            options[name] = truth(name, value)
    style = Style(**options)
    if style.inferred and fitted.plan.se == "none":
        raise OptionError(
            "stars=, se= and ci= need standard errors, and do not go with a fit with se='none'."
        )
    require_intervals(style.ci, style.level, style.boot_ci_type)
    return style


def _format_of(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _FORMATS:
        raise OptionError(
            f"A diagram's file must end in .svg, .png, .pdf or .dot, and {str(path)!r} does not."
        )
    return _FORMATS[Path(path).suffix.lower()]
