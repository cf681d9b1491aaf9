"""Effect coding: a factor's loadings average 1, and its indicators' intercepts 0."""

from collections.abc import Sequence

from ..expression import Expression, Step
from ..table import Row
from .defaults import Draft


def effect_rows(drafts: Sequence[Draft], coded: frozenset[str]) -> list[Row]:
    """The constraints for each factor whose indicators are all free. Frees the means that they identify."""
    factors: dict[tuple[int, str], list[Draft]] = {}
    for draft in drafts:
        if draft.op == "=~" and draft.lhs != draft.rhs:
            factors.setdefault((draft.group, draft.lhs), []).append(draft)
    means = {(draft.group, draft.lhs): draft for draft in drafts if draft.op == "~1"}
    rows = []
    for (group, factor), loadings in factors.items():
        if "loadings" in coded and all(loading.free for loading in loadings):
            rows.append(_sum_row(loadings, len(loadings)))
        if "intercepts" in coded and means:
            intercepts = [means[group, loading.rhs] for loading in loadings]
            intercepts.sort(key=lambda intercept: int(intercept.plabel[2:-1]))
            if all(intercept.free for intercept in intercepts):
                rows.append(_sum_row(intercepts, 0))
                if not means[group, factor].term:
                    means[group, factor].release()
    return rows


def _sum_row(drafts: Sequence[Draft], total: int) -> Row:
    steps = [Step("number", number=float(-total))]
    for draft in drafts:
        steps += [Step("name", name=draft.plabel), Step("+", (len(steps) - 1, len(steps)))]
    rhs = "-".join([str(total), *(draft.plabel for draft in drafts[1:])])
    return Row(drafts[0].plabel, "==", rhs, 0, expression=Expression(tuple(steps)))
