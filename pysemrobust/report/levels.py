"""What the reports add for two levels: the fit of each level alone, and the intraclass correlations."""

from collections.abc import Mapping

from pysemrobust.errors import EstimationError, ModelError
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.levels.alone import level_alone
from pysemrobust.postfit.levels.scores import intraclass_correlations
from pysemrobust.report.layout import Block, count, number

_INDICES = {"CFI": "cfi", "RMSEA": "rmsea", "RMSEA, counting clusters": "rmsea.clusters"}


def _alone(fitted: FittedModel, level: int) -> Mapping[str, float] | None:
    try:
        return level_alone(fitted, level).measures
    except (EstimationError, ModelError):
        return None


def level_document(fitted: FittedModel) -> dict[str, object]:
    """The JSON format's key for two levels; nothing for one."""
    if not fitted.plan.two_level:
        return {}
    measures = {"within": _alone(fitted, 1), "between": _alone(fitted, 2)}
    return {"levels": {"icc": intraclass_correlations(fitted), "fit_measures": measures}}


def level_blocks(fitted: FittedModel) -> list[Block]:
    return [_fit_block(fitted), _icc_block(fitted)] if fitted.plan.two_level else []


def _fit_block(fitted: FittedModel) -> Block:
    found, scaled = [_alone(fitted, level) or {} for level in (1, 2)], bool(fitted.plan.leading_test)
    test = ".scaled" if scaled else ""
    names = {
        "Test statistic": f"chisq{test}",
        "Degrees of freedom": "df",
        "P-value": f"pvalue{test}",
    } | _INDICES
    rows = [
        [label, *((count if name == "df" else number)(own[name]) if name in own else "" for own in found)]
        for label, name in names.items()
    ]
    notes = [f"Level {level} could not be fitted so." for level, own in enumerate(found, 1) if not own]
    if scaled:
        notes.append("The tests are scaled, and the indices are not.")
    return Block("Each Level, with the Other Saturated:", rows, ["Within", "Between"], notes)


def _icc_block(fitted: FittedModel) -> Block:
    found, labels = intraclass_correlations(fitted), [group.label for group in fitted.problem.sample.groups]
    rows: list[list[str]] = []
    for g, (label, shares) in enumerate(zip(labels, found, strict=True), 1):
        upper, indent = fitted.problem.table.variables(g, 2).observed, "  " if label else ""
        if label:
            rows.append([label])
        rows += [[f"{indent}{name}", number(share)] for name, share in shares.items() if name in upper]
    return Block("Intraclass Correlations:", rows)
