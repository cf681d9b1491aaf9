"""A factor's scale and origin by effect coding, or its origin by its marker's intercept."""

from collections.abc import Sequence

from ..expression import Expression, Step
from ..table import Row
from .drafts import Draft
from .roles import Roles
from .sections import Section


def _factors(drafts: Sequence[Draft]) -> dict[str, list[Draft]]:
    """The loadings of each factor that no rotation identifies."""
    factors: dict[str, list[Draft]] = {}
    for draft in drafts:
        if draft.op == "=~" and draft.lhs != draft.rhs and not draft.efa:
            factors.setdefault(draft.lhs, []).append(draft)
    return factors


def effect_rows(drafts: Sequence[Draft], coded: frozenset[str], integers: bool) -> list[Row]:
    """A section's constraints: a factor's loadings average 1, and its indicators' intercepts 0.

    They are for the factors whose indicators are all free, and free the means that they identify. Under
    coding by `integers`, the fixed intercepts of binary items count too.
    """
    means = {draft.lhs: draft for draft in drafts if draft.op == "~1"}
    rows = []
    for factor, loadings in _factors(drafts).items():
        if "loadings" in coded and all(loading.free for loading in loadings):
            rows.append(_sum_row(loadings, len(loadings)))
        if "intercepts" in coded and means:
            intercepts = [means[loading.rhs] for loading in loadings]
            intercepts.sort(key=lambda intercept: int(intercept.plabel[2:-1]))
            if all(intercept.free or (integers and intercept.binary) for intercept in intercepts):
                if any(intercept.free for intercept in intercepts):
                    rows.append(_sum_row(intercepts, 0))
                if not means[factor].term:
                    means[factor].release()
    return rows


def _sum_row(drafts: Sequence[Draft], total: int) -> Row:
    steps = [Step("number", number=float(-total))]
    for draft in drafts:
        steps += [Step("name", name=draft.plabel), Step("+", (len(steps) - 1, len(steps)))]
    rhs = "-".join([str(total), *(draft.plabel for draft in drafts[1:])])
    return Row(drafts[0].plabel, "==", rhs, 0, expression=Expression(tuple(steps)))


def code_integers(drafts: Sequence[Draft], roles: Roles, delta: bool) -> None:
    """Put the ordinal indicators of each factor on the scale of the answers 1 to K, the most that one has.

    An item of k categories has its outer thresholds fixed where k equal parts of 0.5 to K + 0.5 meet, to
    lavaan's three decimals. That frees its scale and, unless it is binary, its intercept.
    """
    counts, most = roles.thresholds, dict[str, int]()
    for factor, loadings in _factors(drafts).items():
        items = [loading.rhs for loading in loadings if loading.rhs in counts]
        if items:
            most |= dict.fromkeys([factor, *items], max(counts[name] for name in items) + 1)
    for row in drafts:
        if row.lhs not in most or (row.term and row.term.modifiers.fixed):
            continue
        if row.lhs not in counts:
            if row.op == "~~" and row.lhs == row.rhs and most[row.lhs] == 2:
                row.fix(1.0)  # binary items alone set no scale
        elif row.op == "|":
            if (rank := int(row.rhs[1:])) in (1, counts[row.lhs]):
                row.fix(round(0.5 + most[row.lhs] * rank / (counts[row.lhs] + 1), 3))
        elif row.op == "~1" and counts[row.lhs] == 1:
            row.binary = True
        elif row.op == "~1" or (row.lhs == row.rhs and row.op == ("~*~" if delta else "~~")):
            row.release()


def zero_markers(drafts: Sequence[Draft], section: Section, first: Sequence[Draft]) -> None:
    """Fix at zero the intercept of each factor's marker in a section, and free the factor's mean for it.

    The marker is the first indicator whose loading is 1 in the `first` group's section.
    """
    means = {draft.lhs: draft for draft in drafts if draft.op == "~1"}
    markers = {}
    for factor, loadings in _factors(first).items():
        marker = next((row.rhs for row in loadings if not row.free and row.value == 1), None)
        if marker is not None and marker not in section.roles.thresholds and marker not in section.above:
            markers[factor] = means[marker]
    for factor in markers:
        if not means[factor].term:
            means[factor].release()
    for intercept in markers.values():
        if not intercept.term:
            intercept.fix(0.0)
