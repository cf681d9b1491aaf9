"""A table for a manuscript, of fits or of a comparison of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from numbers import Integral

import numpy as np
import pandas as pd

from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.core.checks import choice, confidence_level, truth
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.effects.arguments import standardization
from pysemrobust.report.columns import require_intervals
from pysemrobust.report.labels import display_names
from pysemrobust.report.table import Table, build
from pysemrobust.report.table.fit import checked_measures
from pysemrobust.report.table.grid import MOST_DECIMALS
from pysemrobust.report.table.parameters import PARTS, Style

_USUAL = ("loadings", "weights", "paths", "covariances", "defined")


def table(
    *fits: Fit | pd.DataFrame,
    names: Sequence[str] | None = None,
    show: str | Sequence[str] | None = None,
    standardized: bool | str = False,
    se: bool = True,
    ci: bool = False,
    pvalues: bool = False,
    stars: bool = True,
    level: float = 0.95,
    boot_ci_type: str | None = None,
    digits: int = 2,
    labels: bool | Mapping[str, str] = True,
    measures: str | Sequence[str] = (),
    title: str = "",
) -> Table:
    """Make a journal's table, with the fits and their groups side by side and a note on their estimation.

    Args:
        *fits: One or more fits; or what `invariance` or `compare` returned, for a row for each step.
        names: A heading for each fit or step.
        show: Which of "loadings", "weights", "paths", "covariances", "variances", "intercepts", "thresholds",
            "defined", "r2" and "fit" to show, in that order or another. By default the first four, "defined"
            and "fit". "fit" alone gives a row for each fit.
        standardized: True for "std.all", or "std.lv" or "std.nox". Errors and stars are then those of the
            standardised values.
        se: Whether to show standard errors.
        ci: Whether to show confidence intervals.
        pvalues: Whether to show p-values.
        stars: Whether to mark p < .05, .01 and .001 with stars.
        level: The intervals' confidence level.
        boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".
        digits: The decimals of estimates and chi-squares. An estimate has more if its error would round to 0.
        labels: True for the data file's variable labels, False for the names, or texts by name, which take
            the place of the file's.
        measures: Further fit measures by lavaan's names, such as "aic".
        title: The caption.

    Returns:
        A table, which `save(path)` writes as .docx, .xlsx, .tex, .md or .html.

    Examples:
        >>> import pysemrobust as psr
        >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.csv")
        >>> psr.table(fit, show="loadings", standardized=True, stars=False).markdown.splitlines()[4]
        '| &emsp;&emsp;x1 | .77 | .05 |'
    """
    if not isinstance(digits, Integral) or isinstance(digits, bool) or not 0 <= digits <= MOST_DECIMALS:
        raise OptionError(f"digits= must be a whole number from 0 to {MOST_DECIMALS}, not {digits!r}.")
    if not isinstance(title, str):
        raise OptionError(f"title= must be text, not {title!r}.")
    style = Style(
        standardization(standardized),
        truth("se", se),
        truth("ci", ci),
        truth("pvalues", pvalues),
        truth("stars", stars),
        confidence_level(level),
        boot_ci_type,
        int(digits),
    )
    steps, found = _named(fits, names)
    inputs = tuple(path for fitted in found.values() for path in fitted.problem.inputs)
    if steps is not None and show is None:
        _refuse_style(style, labels, "the steps of a comparison")
        if measures:
            raise OptionError("measures= does not apply to the steps of a comparison. Add show='fit'.")
        return Table(build.step_table(steps, found, style.digits, title), inputs)
    parts = _parts(show, found)
    with (
        blas_threads(max(len(each.problem.model.observed) for each in found.values())),
        np.errstate(all="ignore"),
    ):
        if (more := checked_measures(list(found.values()), measures)) and "fit" not in parts:
            raise OptionError("measures= needs 'fit' in show=.")
        if parts == ["fit"]:
            _refuse_style(style, labels, "show='fit'")
            return Table(build.fit_table(found, style.digits, more, title), inputs)
        _require_inference(style, found.values())
        shown = display_names(list(found.values()), labels, over_file=True)
        return Table(build.parameter_table(found, parts, style, shown, more, title), inputs)


def _named(
    given: Sequence[Fit | pd.DataFrame], names: object
) -> tuple[pd.DataFrame | None, dict[str, FittedModel]]:
    """The steps, if a comparison was given, and the fits, both under their headings."""
    if not given or isinstance(given[0], list | tuple):
        raise OptionError("table() needs one or more fits, each as an argument: table(first, second).")
    steps = given[0] if len(given) == 1 and isinstance(given[0], pd.DataFrame) else None
    if steps is None:
        usual = [f"Model {number}" for number in range(1, len(given) + 1)] if len(given) > 1 else [""]
        fits: Sequence[object] = given
    elif len(steps) and {"chisq_diff", "method"} <= set(steps.columns):
        kept = getattr(steps, "fits", {})
        usual = [str(name).capitalize() if kept else str(name) for name in steps.index]
        fits = [kept[name] for name in steps.index] if kept else []
    else:
        raise OptionError("The only data frames that table() takes are those of invariance() and compare().")
    if names is not None:
        headings = [*map(str, names)] if isinstance(names, Iterable) and not isinstance(names, str) else []
        if not len(set(headings)) == len(headings) == len(usual):
            raise OptionError(f"names= must be a list of {len(usual)} different names, one for each fit.")
        usual = headings
    return None if steps is None else steps.set_axis(usual), dict(
        zip(usual, map(fitted_of, fits), strict=False)
    )


def _parts(show: object, fits: Mapping[str, FittedModel]) -> list[str]:
    if not fits:
        raise OptionError("show= needs the fits, which this comparison does not hold. Give them to table().")
    for name, fitted in fits.items():
        fitted.require_solution(f"table ({name})" if name else "table")
    tested = any(fitted.plan.tests for fitted in fits.values())
    if show is None:
        return [*_USUAL, "fit"] if tested else list(_USUAL)
    words = show if isinstance(show, list | tuple) and show else [show]
    parts = list(dict.fromkeys(choice("show", word, (*PARTS, "fit")) for word in words))
    if "fit" in parts and not tested:
        raise OptionError("show='fit' does not go with test='none'.")
    return parts


def _refuse_style(style: Style, labels: object, what: str) -> None:
    """Refuse the options that concern parameters, where there are none."""
    idle = [
        each.name
        for each in fields(style)
        if each.name != "digits" and getattr(style, each.name) != each.default
    ]
    for name in (*idle, *([] if labels is True else ["labels"])):
        raise OptionError(
            f"{name}= does not apply to {what}. Name some parameters in show=, such as 'loadings'."
        )


def _require_inference(style: Style, fits: Iterable[FittedModel]) -> None:
    errors = {fitted.plan.se for fitted in fits}
    if errors == {"none"} and (style.ci or style.pvalues):
        raise OptionError("ci= and pvalues= need standard errors, and do not go with se='none'.")
    if style.boot_ci_type is not None and "bootstrap" not in errors:
        raise OptionError("boot_ci_type= needs a fit with se='bootstrap'.")
    require_intervals(style.ci, style.level, style.boot_ci_type)
