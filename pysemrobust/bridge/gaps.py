"""The quantities of a cross-check, and how to say that lavaan cannot give some of them."""

import re
from dataclasses import dataclass

ESTIMATE, SE = "estimate", "standard error"
STANDARDIZED, STANDARDIZED_SE = "standardized estimate", "standardized standard error"
TEST, MEASURE = "test", "fit measure"
INDEX, CHANGE = "modification index", "expected change"
SCORE, DIFFERENCE = "factor score", "difference test"
SECTIONS = (ESTIMATE, SE, STANDARDIZED, STANDARDIZED_SE, TEST, MEASURE, INDEX, CHANGE, SCORE, DIFFERENCE)

#: Some quantities: for each section, a pattern that their whole names match.
Scope = dict[str, str]

LIKELIHOODS = r"(unrestricted\.)?logl|aic|bic2?"
ERRORS: Scope = {SE: ".*", STANDARDIZED_SE: ".*"}
INDICES: Scope = {INDEX: ".*", CHANGE: ".*"}
SCALED_MEASURES: Scope = {MEASURE: r".*(scaled|robust|scaling\.factor).*"}
ROBUST_INDICES: Scope = {MEASURE: r".*\.robust"}
#: The tests that rest on fourth moments or on scores, and what is made of them.
ROBUST_TESTS: Scope = SCALED_MEASURES | {
    TEST: r"(?!standard |browne\.residual\.nt|lisrel\.c1 |lisrel\.c2\.nt ).*",
    DIFFERENCE: ".*",
}
ALL_BUT_COUNTS: Scope = dict.fromkeys(SECTIONS, ".*") | {
    TEST: "(?!standard df$).*",
    MEASURE: r"(?!(npar|df|baseline\.df)$).*",
}


@dataclass(frozen=True, eq=False)
class Gap:
    """Why some quantities are not compared."""

    scope: Scope
    reason: str

    def covers(self, section: str, name: str) -> bool:
        return section in self.scope and re.fullmatch(self.scope[section], name, re.DOTALL) is not None


def tests_named(*names: str) -> Scope:
    return {TEST: f"({'|'.join(map(re.escape, names))}) .*"}


def reason_for(gaps: list[Gap], section: str, name: str) -> str:
    return next((gap.reason for gap in gaps if gap.covers(section, name)), "")
