"""Tables for a manuscript.

`parameters`, `fit` and `notes` say what is in one; `build` arranges that in a `grid`; `markup` and `office`
write the result.
"""

import os
from collections.abc import Callable
from pathlib import Path

from pysemrobust.errors import OptionError
from pysemrobust.io.output import write_atomically
from pysemrobust.report.layout import Block, as_text
from pysemrobust.report.table import markup, office
from pysemrobust.report.table.grid import Grid, spread

__all__ = ["SUFFIXES", "Table"]

_WRITERS: dict[str, Callable[[Grid], str | bytes]] = {
    ".docx": office.to_docx,
    ".xlsx": office.to_xlsx,
    ".tex": markup.to_latex,
    ".md": markup.to_markdown,
    ".html": markup.to_page,
}
SUFFIXES = tuple(_WRITERS)


class Table:
    """A table for a manuscript, as `table` returns it. It prints as text, and a notebook shows it as HTML."""

    def __init__(self, grid: Grid, inputs: tuple[Path, ...]) -> None:
        self._grid, self._inputs = grid, inputs

    @property
    def html(self) -> str:
        """A fragment of a page."""
        return markup.to_html(self._grid)

    @property
    def latex(self) -> str:
        """A table for `\\input`, whose first line names the packages that it needs."""
        return markup.to_latex(self._grid)

    @property
    def markdown(self) -> str:
        """A pipe table, with its title and its note."""
        return markup.to_markdown(self._grid)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file, whole or not at all.

        Args:
            path: A name that ends in .docx, .xlsx, .tex, .md or .html, which sets the format.
        """
        if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _WRITERS:
            raise OptionError(
                f"A table's file must end in one of {', '.join(_WRITERS)}, and {str(path)!r} does not."
            )
        write_atomically(path, _WRITERS[Path(path).suffix.lower()](self._grid), inputs=self._inputs)

    def __repr__(self) -> str:
        grid = self._grid
        starred = grid.starred()
        rows = [
            [
                "  " * line.depth + line.label,
                *(
                    cell.text + cell.stars.ljust(3 if j in starred else 0)
                    for j, cell in enumerate(spread(line.cells), 1)
                ),
            ]
            for line in (*grid.header, *grid.body)
        ]
        return as_text(
            [Block(grid.title, rows[1:], rows[0][1:], [f"Note. {grid.note}"], label_width=12, cell_width=6)]
        )

    def _repr_html_(self) -> str:
        return self.html
