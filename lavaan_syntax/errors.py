"""The one error that a model's text can cause."""

from collections.abc import Iterable

_EXCERPT_RADIUS = 60


class ModelSyntaxError(ValueError):
    """A fault in a model's text.

    Args:
        message: What is wrong, and its mend.
        line: The line at fault, counted from 1.
        column: The place in that line, counted from 1.
        text: The line itself.
    """

    def __init__(self, message: str, line: int = 1, column: int = 1, text: str = "") -> None:
        super().__init__(message, line, column, text)
        self.message = message
        self.line = line
        self.column = column
        self.text = text

    def __str__(self) -> str:
        heading = f"line {self.line}, column {self.column}: {self.message}"
        if not self.text.strip():
            return heading
        first, last = max(0, self.column - 1 - _EXCERPT_RADIUS), self.column + _EXCERPT_RADIUS
        before = ("..." if first else "") + self.text[first : self.column - 1]
        after = self.text[self.column - 1 : last] + ("..." if len(self.text) > last else "")
        excerpt = "".join(char if char.isprintable() else " " for char in before + after)
        return f"{heading}\n    {excerpt}\n    {' ' * len(before)}^"


def error_at(source: str, offset: int, message: str) -> ModelSyntaxError:
    """The error for the character at `offset` in `source`."""
    start = source.rfind("\n", 0, offset) + 1
    text = source[start:].partition("\n")[0]
    return ModelSyntaxError(message, source.count("\n", 0, start) + 1, offset - start + 1, text)


def suggestion(word: str, candidates: Iterable[str]) -> str:
    """A clause that names the nearest candidate, or nothing if none is near."""
    from difflib import get_close_matches

    by_lower_case = {candidate.lower(): candidate for candidate in candidates}
    nearest = get_close_matches(word.lower()[:100], by_lower_case, n=1, cutoff=0.5)
    return f"; did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
