"""The commands, their help, and the parsing of what was typed.

A command is one entry in `COMMANDS`, and the function of that name in `commands`.
"""

import argparse
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from pysemrobust._version import __version__
from pysemrobust.cli import flags
from pysemrobust.cli.console import BAD_INPUT, DONE, importing, show, tell
from pysemrobust.cli.flags import respell, spelling
from pysemrobust.core.option import Option
from pysemrobust.errors import OptionError, suggest
from pysemrobust.options.table import SECTIONS


class Argument(NamedTuple):
    """A positional argument. `nargs` is argparse's: None for one, "?" if optional, "+" for several."""

    name: str
    help: str
    nargs: str | None = None


class Command(NamedTuple):
    """`sections` are the flags, under the headings of the help."""

    help: str
    arguments: Sequence[Argument]
    sections: Mapping[str, Sequence[Option]]


_MODEL = Argument("model", "A file of lavaan syntax, an .R, .Rmd or .qmd file that holds it, or the syntax.")
_DATA = Argument("data", "A Stata, SPSS, SAS, CSV, Excel, Parquet or R file.", "?")
_FIT_OPTIONS = {title: tuple(options.values()) for title, options in SECTIONS.items()}
_READING = "Reading the data"
COMMANDS = {
    "fit": Command(
        "Fit a model, and print its results.",
        (_MODEL, _DATA),
        {"Model": flags.MODEL, "Output": flags.OUTPUT + flags.REPORT + flags.RESULTS, **_FIT_OPTIONS},
    ),
    "crosscheck": Command(
        "Fit a model here and in R's lavaan, and compare.",
        (_MODEL, _DATA),
        {"Model": flags.MODEL, "Output": flags.OUTPUT + flags.REPORT, **_FIT_OPTIONS},
    ),
    "compare": Command(
        "Fit nested models to the same data, and test them against each other.",
        (Argument("model", "Two or more models, as for fit.", "+"), _DATA),
        {"Models": flags.COMPARISON, "Output": flags.OUTPUT, **_FIT_OPTIONS},
    ),
    "invariance": Command(
        "Test measurement invariance across groups or waves, step by step.",
        (_MODEL, _DATA),
        {"Model": flags.INVARIANCE, "Output": flags.OUTPUT, **_FIT_OPTIONS},
    ),
    "describe": Command(
        "Print means, SDs, correlations, missing patterns and tests of normality.",
        (_DATA._replace(nargs=None),),
        {"Variables": flags.DESCRIPTION, "Output": flags.OUTPUT, _READING: _FIT_OPTIONS[_READING]},
    ),
    "efa": Command(
        "Explore how many factors some items have, and rotate them.",
        (_DATA,),
        {"Factors": flags.EXPLORATION, "Output": flags.OUTPUT, **_FIT_OPTIONS},
    ),
}
_ABOUT = """Usage: pysemrobust COMMAND [ARGUMENTS] [OPTIONS]

Fit structural equation models from lavaan model files, with robust inference.

  pysemrobust fit model.lav survey.dta --estimator MLM --standardized
  pysemrobust crosscheck model.lav survey.dta --estimator MLM
  pysemrobust invariance model.lav survey.dta --group country --output table.docx

Exit status: 0 done; 1 no convergence, a model that is not identified, or a
cross-check that disagrees; 2 bad input.

Options:
  --version   Show the version.
  -h, --help  Show this message, or after a command its flags.

Commands:
""" + "".join(f"  {name:<12}{command.help}\n" for name, command in COMMANDS.items())
_HELP = ("-h", "--help")
#: What the help calls a value of each kind, and how argparse takes it.
_KINDS: Mapping[str, Mapping[str, Any]] = {
    "switch": {"action": argparse.BooleanOptionalAction},
    "word": {"metavar": "NAME"},
    "whole": {"metavar": "N", "type": int},
    "real": {"metavar": "X", "type": float},
    "list": {"metavar": "NAMES", "action": "append"},
    "mapping": {"metavar": "KEY=VALUE", "action": "append"},
    "matrix": {"metavar": "FILE", "action": "append"},
}


def dispatch(arguments: Sequence[str] | None) -> int:
    """Parse the arguments, run their command, and return its status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if not words:
        tell(_ABOUT.rstrip())
        return BAD_INPUT
    if words[0] == "help":
        words = [*words[1:2], "--help"]
    name = words[0]
    if name in (*_HELP, "--version"):
        show(_ABOUT if name in _HELP else f"pysemrobust {__version__}\n", for_programs=False)
        return DONE
    if name in ("cfa", "sem", "growth", "lavaan", "sam"):
        raise OptionError(f"{name} is not a command. Run: pysemrobust fit MODEL DATA --call {name}")
    if name not in COMMANDS:
        mend = suggest(name, COMMANDS) or f" The commands are {', '.join(COMMANDS)}."
        raise OptionError(f"No such command {name!r}.{mend}")
    parser = _Parser(name, COMMANDS[name])
    named, positional = parser.separate(words[1:])
    if any(word in _HELP for word in named):
        show(parser.format_help().replace("usage:", "Usage:", 1), for_programs=False)
        return DONE
    given = vars(parser.parse_args([*named, "--", *positional] if positional else named))
    with importing():
        from pysemrobust.cli import commands

    return int(getattr(commands, name)({key: value for key, value in given.items() if value is not None}))


class _Parser(argparse.ArgumentParser):
    """The parser of one command."""

    def __init__(self, name: str, command: Command) -> None:
        forms = {None: "{}", "?": "[{}]", "+": "{}..."}
        usage = " ".join(forms[each.nargs].format(each.name.upper()) for each in command.arguments)
        program = f"pysemrobust {name}"
        super().__init__(program, f"{program} {usage} [OPTIONS]", command.help, add_help=False)
        self._switches: list[str] = [*_HELP]
        self._valued: list[str] = []
        group = self.add_argument_group("Arguments")
        for each in command.arguments:
            group.add_argument(each.name, metavar=each.name.upper(), help=each.help, nargs=each.nargs)
        for title, members in command.sections.items():
            group = self.add_argument_group(title)
            # A command's own flag comes first, and stands in for a fit's option of that name.
            for flag in (each for each in members if spelling(each.name) not in self._valued):
                action = group.add_argument(spelling(flag.name), **_settings(flag))
                (self._switches if flag.kind == "switch" else self._valued).extend(action.option_strings)
        self.add_argument_group("Help").add_argument(*_HELP, action="help", help="Show this message.")

    def error(self, message: str) -> NoReturn:
        tell(f"Usage: {self.usage}\nTry '{self.prog} -h' for help.\n")
        message = re.sub(r"^argument (\S+): ", r"Invalid value for '\1': ", message)
        raise OptionError(message[0].upper() + message[1:])

    def separate(self, words: Sequence[str]) -> tuple[list[str], list[str]]:
        """The flags, each joined to its value, and the other words.

        Left to itself, argparse takes a value such as -99,-98 for a flag, and no DATA after a flag.
        """
        named, positional, rest = [], [], iter(words)
        for word in rest:
            flag, equals, value = word.partition("=")
            if word == "--":
                positional += list(rest)
            elif not word.startswith("-") or word == "-":
                positional.append(word)
            elif flag in self._valued:
                value = value if equals else next(rest, "--")
                if value == "--":
                    self.error(f"{flag} needs a value.")
                named.append(f"{flag}={value}")
            elif flag in self._switches:
                named.append(word)
            elif takers := _commands_with(flag):
                self.error(f"No such option: {flag}. It belongs to {', '.join(takers)}.")
            else:
                self.error(f"No such option: {flag}.{suggest(flag, self._valued + self._switches)}")
        return named, positional


def _commands_with(flag: str) -> list[str]:
    return [
        name
        for name, command in COMMANDS.items()
        if any(spelling(each.name) == flag for members in command.sections.values() for each in members)
    ]


def _settings(flag: Option) -> dict[str, Any]:
    text = re.sub(r"`(\W)`", r"'\1'", respell(flag.description)).replace("`", "").replace("%", "%%")
    settings = {
        **_KINDS[flag.kind],
        "help": f"{text} Once for each group." if flag.kind == "matrix" else text,
    }
    if flag.metavar or flag.column:
        settings["metavar"] = flag.metavar or ("COLUMNS" if flag.kind == "list" else "COLUMN")
    return settings
