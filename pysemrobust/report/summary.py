"""A fit's results for people, in the order and the words of lavaan's summary."""

from collections.abc import Callable, Sequence
from typing import Self

import pandas as pd

from pysemrobust._version import __version__
from pysemrobust.core.checks import truth
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.estimates import parameter_estimates
from pysemrobust.report.cautions import noted_warnings
from pysemrobust.report.facts import facts
from pysemrobust.report.layout import Block, as_html, as_text, number
from pysemrobust.report.summary_fit import measures, model_tests
from pysemrobust.report.summary_parameters import Shown, parameter_blocks, source_notes

#: A fact on a method that is longer than this is a sentence, and no row of a table.
_LONGEST_FACT = 60
#: Facts that stand above the estimates, where lavaan has them.
_OF_ESTIMATES = ("Standard errors", "Information")


class Summary(str):
    """Text that shows as itself at a prompt, and as tables in a notebook."""

    _blocks: tuple[Block, ...] = ()

    @classmethod
    def _of(cls, blocks: Sequence[Block]) -> Self:
        made = cls(as_text(blocks))
        made._blocks = tuple(blocks)
        return made

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self._blocks)


def summary(
    fitted: FittedModel,
    *,
    fit_measures: bool = False,
    standardized: bool = False,
    rsquare: bool = False,
    ci: bool = False,
    level: float = 0.95,
    boot_ci_type: str | None = None,
    reword: Callable[[str], str] = str,
) -> Summary:
    """`reword` is applied to the warnings and reasons, for a caller that spells options otherwise."""
    truth("fit_measures", fit_measures)
    shown = Shown(truth("standardized", standardized), truth("rsquare", rsquare), truth("ci", ci))
    with noted_warnings() as cautions:
        frame = parameter_estimates(fitted, level, boot_ci_type, standardized)
    blocks, method = _opening(fitted, cautions, reword), []
    sentences = {title for title, _ in fitted.methods}
    for title, lines in facts(fitted):
        own = title == "Estimation"
        method += [line for line in lines if own and line[0].startswith(_OF_ESTIMATES)]
        long = [line for line in lines if title in sentences and len(line[0] + line[1]) > _LONGEST_FACT]
        rows = [line for line in lines if line not in method and line not in long]
        notes = [f"{label}: {text.rstrip('.')}." for label, text in long]
        blocks.append(Block("" if own else f"{title}:", rows, notes=notes))
    if not fitted.failure:
        blocks += model_tests(fitted, reword)
        blocks += measures(fitted, reword) if fit_measures else []
        if ci and fitted.plan.se != "none":
            kind = f" ({boot_ci_type or 'perc'})" if fitted.plan.se == "bootstrap" else ""
            method.append(("Confidence intervals", f"{100 * level:g}%{kind}"))
        caution = "" if fitted.admissible else " (IMPROPER SOLUTION)"
        blocks.append(Block(f"Parameter Estimates{caution}:", method, notes=source_notes(frame)))
    else:
        note = "Without a solution there are no standard errors, tests, fit measures or standardised values."
        blocks.append(Block("Values Where the Search Ended (NOT ESTIMATES):", notes=[note]))
    return Summary._of(blocks + parameter_blocks(fitted, frame, shown))


def _opening(fitted: FittedModel, cautions: Sequence[str], reword: Callable[[str], str]) -> list[Block]:
    """How the search ended, and the warnings: the gravest first."""
    if not fitted.converged:
        ending = "did NOT converge: the values below are not estimates"
    elif fitted.failure:
        ending = "found the model NOT IDENTIFIED: the values below are arbitrary"
    elif not fitted.admissible:
        ending = "ended with an IMPROPER solution: see the warnings"
    else:
        ending = "ended normally"
    given = set(fitted.problem.notes)
    notes = sorted([*fitted.notes, *cautions], key=lambda note: (note != fitted.failure, note in given))
    warned = [Block("Warnings:", notes=[reword(note) for note in notes], alarm=True)] if notes else []
    return [Block(f"pysemrobust {__version__} {ending}", alarm=not fitted.admissible), *warned]


def modification_text(table: pd.DataFrame, groups: int) -> str:
    """A table of modification indices in the summary's layout."""
    names = [name for name in table.columns if table[name].dtype.kind == "f"]
    places = ["group"] if groups > 1 else []
    places += ["level"] if "level" in table else []
    rows = [
        [
            f"{record['lhs']} {record['op']} {record['rhs']}".strip(),
            *(str(record[name]) for name in places),
            *(number(record[name], abs(record[name]) * 100 if name == "epc" else 1.0) for name in names),
        ]
        for record in table.to_dict("records")
    ]
    header = [*places, *names] if rows else []
    notes = [] if rows else ["No parameter could be freed."]
    return as_text([Block("Modification Indices:", rows, header, notes, label_width=18, cell_width=9)])
