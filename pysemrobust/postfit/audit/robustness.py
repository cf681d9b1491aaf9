"""The result of an audit, and how it prints."""

import html
import textwrap
from dataclasses import dataclass, field

import pandas as pd

from pysemrobust.postfit.audit import wording


@dataclass(frozen=True, eq=False, repr=False)
class Robustness:
    """The audit of one fit: whether to report the ordinary (normal-theory) results or the robust ones.

    Attributes:
        test_guaranteed: Whether the model lets the ordinary chi-square hold in data that are not normal.
        test_reason: Why, with the two statistics.
        assumptions: What every guarantee rests on.
        gaps: The guaranteed results that differ from the robust ones by more than chance, which overrides
            the guarantee.
        warnings: The fit's own warnings.
        attrition: In a panel that subjects leave, what the test of attrition found.
    """

    test_guaranteed: bool
    test_reason: str
    assumptions: tuple[str, ...]
    gaps: tuple[str, ...]
    _table: pd.DataFrame = field(repr=False)
    # An audit that the first release stored has these defaults.
    warnings: tuple[str, ...] = ()
    attrition: str = ""
    _first: str = ""  # what to do before anything is reported
    _how: str = ""  # how to get the robust results
    _obstacle: str = ""
    _test: str = "the scaled chi-square"
    _groups: str = "group"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each of `parameter_estimates`.

        It has `se_standard`, `se_robust` and their `ratio`; whether the model has the former `guaranteed`,
        and the `reason`; `gap`, where a guaranteed error differs from the robust one by more than chance;
        the `group_label`; and `same_as`, the first of the rows that are held equal to it.
        """
        return self._table.copy()

    @property
    def advice(self) -> str:
        """What to report, and why."""
        found = wording.advice(
            wording.distinct(self._table),
            test_holds=self.test_guaranteed,
            test_differs=wording.CHI_SQUARE in self.gaps,
            obstacle=self._obstacle,
            test=self._test,
        )
        if self._first:
            found = f"{self._first} Then {found[0].lower()}{found[1:]}"
        return f"{found} {self._how}".rstrip()

    @property
    def test_verdict(self) -> str:
        """Whether the ordinary chi-square can be used, and why."""
        usable = self.test_guaranteed and wording.CHI_SQUARE not in self.gaps
        return f"The ordinary chi-square {'can' if usable else 'should not'} be used. {self.test_reason}"

    def _paragraphs(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        rows = wording.distinct(self._table)
        verdicts, reasons = wording.verdicts(rows)
        head = [self.advice, *(f"The fit warned: {text}" for text in self.warnings)]
        if self.attrition and not any(self.attrition in text for text in self.warnings):
            head.append(self.attrition)
        columns = {"parameter": "parameter", "where": self._groups, "est": "estimate"}
        columns |= {"se_standard": "ordinary se", "se_robust": "robust se", "ratio": "ratio"}
        if not any(rows["where"]):
            del columns["where"]
        shown = rows[list(columns)].rename(columns=columns).assign(**{"ordinary se holds": verdicts})
        foot = [f"({number}) {reason}" for number, reason in enumerate(reasons, 1)]
        if self.test_guaranteed or rows["guaranteed"].any():
            foot += ["An ordinary result holds only if:", *(f"- {text}" for text in self.assumptions)]
        return [*head, self.test_verdict], shown, foot

    def __repr__(self) -> str:
        head, shown, foot = self._paragraphs()
        table = shown.to_string(index=False, float_format=lambda value: f"{value:.3g}")
        before = [textwrap.fill(text, 100) for text in head]
        after = [textwrap.fill(text, 100, subsequent_indent="  ") for text in foot]
        return "\n\n".join([*before, table, "\n".join(after)]).rstrip()

    def _repr_html_(self) -> str:
        head, shown, foot = self._paragraphs()
        before, after = ("".join(f"<p>{html.escape(text)}</p>" for text in part) for part in (head, foot))
        return before + shown.to_html(index=False, float_format=lambda value: f"{value:.3g}") + after
