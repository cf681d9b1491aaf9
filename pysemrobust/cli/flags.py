"""The flags that are not options of a fit, and how any option is spelled as a flag."""

import re

from pysemrobust.core.option import Option
from pysemrobust.options.table import OPTIONS


def spelling(name: str) -> str:
    return "--" + name.replace("_", "-")


def _switch(name: str, text: str) -> Option:
    return Option(text, name=name, kind="switch")


def _file(name: str, text: str) -> Option:
    return Option(text, name=name, metavar="FILE")


def _list(name: str, text: str, metavar: str) -> Option:
    return Option(text, name=name, kind="list", metavar=metavar)


MODEL = (
    Option("Whose defaults apply: sem (the default), cfa, growth, lavaan or sam.", name="call"),
    Option("Which model to take from an R script that has several.", name="name"),
    Option("The character set of the model file.", name="model_encoding"),
)
OUTPUT = (
    Option("text, json or csv; by default text, or the ending of --output.", name="format"),
    _file("output", "Write to this file: text, .json, .csv, or a table as .docx, .xlsx, .tex, .md or .html."),
)
REPORT = (_file("html", "Also write a self-contained report."),)
RESULTS = (
    _file("diagram", "Also draw the paths, as .svg, .png, .pdf or .dot."),
    _switch("fit_measures", "CFI, RMSEA and the rest. On by default."),
    _switch("standardized", "Standardised estimates, in the diagram too."),
    _switch("rsquare", "The explained share of each variance."),
    _switch("ci", "Confidence intervals."),
    Option("The level of the intervals.", "0.95", name="level", kind="real", metavar="P"),
    Option("After a bootstrap: perc (the default), bca.simple, norm or basic.", name="boot_ci_type"),
    _switch("modification_indices", "What freeing each parameter would gain, largest first."),
    _switch("robustness", "Which normal-theory results are guaranteed, and why."),
    _switch("effects", "Direct, indirect and total effects; standardised with --standardized."),
    _switch("reliability", "Each factor's alpha, omega and average variance extracted."),
    _switch("residuals", "Sample less fitted moments."),
    Option("raw (the default), cor, cor.bentler, standardized or normalized.", name="residual_type"),
    _list("wald", "Test equalities of labels, such as 'a == b; c == 0'. Once for each test.", "CONSTRAINTS"),
    Option(
        "Give one table alone: effects, reliability, residuals, wald or modification-indices.", name="only"
    ),
    _file("scores", "Also write the factor scores as CSV, a row for each row of the data."),
    Option("regression (the default) or Bartlett.", name="scores_method"),
)
_METHOD = Option(
    "The difference test: standard, satorra.bentler.2001, satorra.bentler.2010, satorra.2000 or sign.flip.",
    "the estimator's",
    name="method",
)
COMPARISON = (
    MODEL[0],
    _list("name", "Which models to take from one R script, or one from each script.", "NAMES"),
    MODEL[2],
    _METHOD,
)
INVARIANCE = (
    *MODEL[1:],
    _METHOD,
    _list("waves", "A construct's factors in wide data: mood=mood1,mood2. Once for each.", "NAME=FACTORS"),
    _list("long_partial", "With --waves, what stays free at every step, such as 'y7~1'.", "PARAMETERS"),
    Option("Give this step's model text, such as that of scalar, and not the table.", name="syntax"),
)
DESCRIPTION = (
    _list("variables", "The columns to describe. Default: all that hold numbers.", "COLUMNS"),
    Option("Describe each group of this column.", name="group", column=True),
    OPTIONS["sampling_weights"],
    OPTIONS["ordered"],
    Option("pairwise (the default) or listwise.", name="missing"),
    Option("Give one table alone: statistics, correlations, coverage, patterns or mardia.", name="only"),
)
EXPLORATION = (
    _list("nfactors", "The numbers of factors, such as 2,3 or 1:4. Default: 1.", "NUMBERS"),
    _list("ov_names", "The items. Default: all the columns that no flag names.", "COLUMNS"),
    Option("The least loading that is shown, and kept in the CFA.", "0.3", name="cutoff", kind="real"),
    _file("scree", "Also draw the scree plot, as .png, .svg or .pdf."),
)

_FLAGS = (*OPTIONS.values(), *RESULTS, *COMPARISON, *INVARIANCE, *DESCRIPTION, *EXPLORATION)
_KINDS = {flag.name: flag.kind for flag in _FLAGS}
# An option as the core's messages write it: `name=`, `name='word'`, `name=True` or `name=[-99]`. A factor
# may be called "test" or "group", so `test=~x1` is none.
_MENTION = re.compile(
    rf"(?<![\w'\"./\\-])({'|'.join(_KINDS)})=(?![~=])(?:'([^']*)'|(True|False)\b|\[([^\]]*)\]|(?=(\w|-\d)))?"
)
#: The functions that the core's messages name, as the command line asks for them.
_CALLS = {"sam": "--call sam", "robustness": "--robustness", "invariance": "invariance"}
_CALL = re.compile(rf"(?<![\w.'\"])({'|'.join(_CALLS)})\(\)")


def respell(message: str) -> str:
    """The message with each option spelled as its flag: `missing='fiml'` is `--missing fiml`."""

    def flag(match: re.Match[str]) -> str:
        name, word, truth, items, bare = match.groups()
        if truth and _KINDS[name] == "switch":
            return spelling(name if truth == "True" else f"no_{name}")
        if truth:
            return f"{spelling(name)} {'all' if truth == 'True' else 'none'}"
        if items is not None:
            word = re.sub(r"[' ]", "", items)
        if word is not None:
            plain = re.fullmatch(r"[-.,\w]+", word)
            return f"{spelling(name)} {word if plain else repr(word)}"
        return f"{spelling(name)} " if bare else spelling(name)

    return _CALL.sub(lambda match: _CALLS[match[1]], _MENTION.sub(flag, message))
