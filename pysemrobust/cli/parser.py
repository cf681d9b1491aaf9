"""The commands and their help, built for Typer from the table of flags."""

import inspect
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from pysemrobust._version import __version__
from pysemrobust.cli import flags
from pysemrobust.cli.console import guarded, importing, show
from pysemrobust.cli.flags import Flag, spelling
from pysemrobust.errors import OptionError

_TYPES: Mapping[str, Any] = {
    "switch": bool,
    "word": str,
    "whole": int,
    "real": float,
    "list": list[str],
    "files": list[str],
}
_ARGUMENTS = {
    "MODEL": "A file of lavaan syntax, an .R, .Rmd or .qmd file that holds it, or the syntax itself.",
    "DATA": "A Stata, SPSS, SAS, CSV, Excel, Parquet or R file.",
}
_ABOUT = """Fit structural equation models from lavaan model files, with robust inference.

\b
  pysemrobust fit model.lav survey.dta --estimator MLM --standardized
  pysemrobust crosscheck model.lav survey.dta --estimator MLM

Exit status: 0 done; 1 no convergence, a model that is not identified, or a cross-check that disagrees;
2 bad input.
"""


class _Sectioned(TyperCommand):
    """A command whose plain help is in sections."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["MODEL", "[DATA]", "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list, {"Arguments": list(_ARGUMENTS.items())})
        for parameter in self.get_params(ctx):
            if parameter.param_type_name == "option" and (record := parameter.get_help_record(ctx)):
                sections[getattr(parameter, "rich_help_panel", None) or "Help"].append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def dispatch(arguments: Sequence[str] | None) -> int:
    """Parse the arguments, run their command, and return its status."""
    first = next(iter(sys.argv[1:] if arguments is None else arguments), None)
    if first in ("cfa", "sem", "growth", "lavaan"):
        raise OptionError(f"{first} is not a command. Run: pysemrobust fit MODEL DATA --call {first}")
    app = typer.Typer(
        help=_ABOUT,
        add_completion=False,
        rich_markup_mode=None,
        no_args_is_help=True,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name, text, output in (
        ("fit", "Fit a model, and print its results.", flags.OUTPUT + flags.RESULTS),
        ("crosscheck", "Fit a model here and in R's lavaan, and compare.", flags.OUTPUT),
    ):
        sections = {"Model": flags.MODEL, "Output": output, **flags.OPTIONS}
        app.command(name, cls=_Sectioned, help=text)(_command(name, sections))
    try:
        typer.main.get_command(app).main(arguments, prog_name="pysemrobust")
    except SystemExit as end:
        return int(end.code or 0)
    return 0


def _print_version(asked: bool) -> None:
    if asked:
        show(f"pysemrobust {__version__}\n", for_programs=False)
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """The flags that come before a command."""


def _command(name: str, sections: Mapping[str, Sequence[Flag]]) -> Callable[..., None]:
    """A function with a parameter for each flag, since Typer reads a command from its signature."""

    def command(**values: Any) -> None:
        def run() -> int:
            with importing():
                from pysemrobust.cli import commands

            given = {key: value for key, value in values.items() if value is not None and value != []}
            return commands.fit(given) if name == "fit" else commands.crosscheck(given)

        # Guarded here too, since Typer has its own ideas of a closed pipe and of Ctrl-C.
        raise typer.Exit(guarded(run))

    declared = {
        "model": (str, typer.Argument(..., metavar="MODEL")),
        "data": (str | None, typer.Argument(None, metavar="DATA")),
    }
    for title, members in sections.items():
        declared |= {flag.name: (_TYPES[flag.kind] | None, _option(flag, title)) for flag in members}
    parameters = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for key, (kind, default) in declared.items()
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {key: kind for key, (kind, _) in declared.items()}
    return command


def _option(flag: Flag, section: str) -> Any:
    forms = spelling(flag.name) + f"/{spelling(f'no_{flag.name}')}" * (flag.kind == "switch")
    return typer.Option(
        None, forms, metavar=flag.metavar or None, help=flag.help, rich_help_panel=section, show_default=False
    )
