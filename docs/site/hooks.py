"""What the site has beside the manual's pages: the README as its front page, and the API reference."""

import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

README = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
PACKAGES = ("pysemrobust", "lavaan_syntax")


def on_config(config: MkDocsConfig) -> None:
    """The pages come in the order of the README's tables, under those tables' headings."""
    tables = re.findall(r"^\| ([^|\n]+) \| \|\n((?:\|.*\n)+)", README, re.MULTILINE)
    sections = [{heading: _pages(rows)} for heading, rows in tables]
    reference = [{package: f"api/{package}.md"} for package in PACKAGES]
    config.nav = [{"Home": "index.md"}, *sections, {"API": reference}]


def _pages(rows: str) -> list[dict[str, str]]:
    links = re.findall(r"^\| \[(.+?)\]\(docs/(.+?\.md)\)", rows, re.MULTILINE)
    return [{title: page} for title, page in links]


def on_files(files: Files, config: MkDocsConfig) -> None:
    front = re.sub(r"\]\((?!https?:|#)", "](../", README).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=front))
    for package in PACKAGES:
        lines = [f"# {package}", "The options of a fit are on [a page of their own](../options.md)."]
        lines += [f"::: {package}.{name}" for name in import_module(package).__all__]
        files.append(File.generated(config, f"api/{package}.md", content="\n\n".join(lines)))


def on_page_markdown(markdown: str, *, page: object, config: MkDocsConfig, files: Files) -> str:
    """A link to a file of the repository that is not in the site keeps only its text."""
    if "\n::: " in markdown:
        return markdown
    return re.sub(r"\[([^\]]+)\]\(\.\./[^)]+\)", r"\1", markdown.replace("](../README.md", "](index.md"))
