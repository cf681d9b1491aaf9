"""What a user reads off each kind of result, by its public members, as lists of numbers or of text."""

import re

import lavaan_syntax


def _numbers(frame):
    return {
        str(name): [float(f"{value:.10g}") for value in column]
        for name, column in frame.select_dtypes("number").astype(float).items()
    }


def content(thing):
    match type(thing).__name__:
        case "Fit":
            estimates = _numbers(thing.parameter_estimates()[["est", "se", "ci_lower"]])
            tests = _numbers(thing.tests()[["stat", "df", "pvalue"]])
            return estimates | tests | {"words": [*thing.group_labels, *thing.warnings]}
        case "Invariance":
            return _numbers(thing) | content(thing.fits["scalar"].parameter_estimates()[["est"]])
        case "DataFrame":
            return _numbers(thing)
        case "Robustness":
            return _numbers(thing.table) | {"words": [thing.test_reason, str(bool(str(thing)))]}
        case "CrossCheck":
            return _numbers(thing.table.head(10)) | {"words": [thing.verdict, str(bool(str(thing)))]}
        case "Summary":
            return {"words": [str(thing), *re.findall("<h4>(.*)</h4>", thing._repr_html_())]}
        case "Diagram":
            return {
                "words": re.findall(">([^<]+)</text>", thing.svg) + re.findall('".*" -> ".*?"', thing.dot)
            }
        case "Population":
            return _numbers(thing.draw(2).head(5))
        case "Study":
            return _numbers(thing.parameters) | {"words": [str(bool(str(thing)))]}
        case "Moments":
            return _numbers(thing.cov)
        case "ModelSyntaxError":
            return {"place": [thing.line, thing.column], "words": [str(thing)]}
        case "Model":
            return {"free": [row.free for row in lavaan_syntax.parameter_table(thing)], "words": [str(thing)]}
    raise TypeError(type(thing))
