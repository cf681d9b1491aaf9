"""Path diagrams.

`graph` says what is drawn; `levels`, `positions`, `routes` and `layout` say where; `sheet` arranges the
groups; `svg` and `dot` write the result. Graphviz only turns the finished drawing into PNG or PDF.
"""

import os
from pathlib import Path

from pysemrobust.core.checks import truth
from pysemrobust.errors import OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.io.output import write_atomically
from pysemrobust.report.diagram.dot import render, to_dot
from pysemrobust.report.diagram.graph import content_of
from pysemrobust.report.diagram.sheet import Sheet, compose
from pysemrobust.report.diagram.svg import to_svg

__all__ = ["Diagram", "diagram"]

_FORMATS = {".svg": "svg", ".png": "png", ".pdf": "pdf", ".dot": "dot", ".gv": "dot"}


class Diagram:
    """A path diagram, as `Fit.diagram` returns it. A notebook shows it as a picture."""

    def __init__(self, sheet: Sheet, inputs: tuple[Path, ...]) -> None:
        self._sheet, self._inputs = sheet, inputs

    @property
    def svg(self) -> str:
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
        """Write it in the format that the name ends in: .svg, .png, .pdf, or .dot or .gv."""
        write_atomically(path, getattr(self, _format_of(path)), inputs=self._inputs)

    def __repr__(self) -> str:
        size = self._sheet.size
        return f"<Diagram: {size.real:g} by {size.imag:g} points; save() writes SVG, PNG, PDF or DOT>"

    def _repr_svg_(self) -> str:
        return self.svg


def diagram(
    fitted: FittedModel, path: str | os.PathLike[str] | None = None, *, standardized: bool = False
) -> Diagram:
    """Draw a fit, with a panel for each group, and save it if `path` is given."""
    drawn = Diagram(compose(content_of(fitted, truth("standardized", standardized))), fitted.problem.inputs)
    if path is not None:
        drawn.save(path)
    return drawn


def _format_of(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _FORMATS:
        raise OptionError(
            f"A diagram's file must end in .svg, .png, .pdf or .dot, and {str(path)!r} does not."
        )
    return _FORMATS[Path(path).suffix.lower()]
