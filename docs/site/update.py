"""Write the table of options into the manual: `python docs/site/update.py`."""

import re
import textwrap
from pathlib import Path

from pysemrobust.options.table import HARMLESS, LACKING, SECTIONS

PAGE = Path(__file__).parent.parent / "options.md"
_BLOCK = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def blocks() -> dict[str, str]:
    """The generated parts of the page, by the names in its markers."""
    found = {}
    for title, options in SECTIONS.items():
        rows = [f"| `{name}` | {option.explanation} | {option.default} |" for name, option in options.items()]
        found[title] = "\n".join(["| option | meaning | default |", "| --- | --- | --- |", *rows])
    for title, names in (("harmless", HARMLESS), ("lacking", LACKING)):
        found[title] = textwrap.fill(", ".join(f"`{name}`" for name in names) + ".", 116)
    return found


def updated(page: str) -> str:
    parts = blocks()
    if absent := parts.keys() - {match[2] for match in _BLOCK.finditer(page)}:
        raise ValueError(f"{PAGE.name} needs the lines <!-- generated: {min(absent)} --> and <!-- end -->.")
    return _BLOCK.sub(lambda match: f"{match[1]}\n{parts[match[2]]}\n\n{match[3]}", page)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
