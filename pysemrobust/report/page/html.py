"""The report as one HTML file, which loads nothing and runs nothing."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from pysemrobust.core.checks import confidence_level
from pysemrobust.errors import OptionError, SemError
from pysemrobust.fitted import FittedModel
from pysemrobust.io.output import write_atomically
from pysemrobust.postfit.audit.findings import audit as audit_of
from pysemrobust.report.diagram import diagram
from pysemrobust.report.facts import facts
from pysemrobust.report.layout import Block, printable
from pysemrobust.report.page import tables as page_tables
from pysemrobust.report.page.repeat import repetition
from pysemrobust.report.page.residuals import heat_maps, legend
from pysemrobust.report.summary_fit import measures, model_tests

if TYPE_CHECKING:
    from jinja2 import Template

    from pysemrobust.bridge.crosscheck import CrossCheck

T = TypeVar("T")


def to_html(
    fitted: FittedModel,
    path: str | os.PathLike[str] | None = None,
    *,
    crosscheck: "CrossCheck | None" = None,
    level: float = 0.95,
    boot_ci_type: str | None = None,
) -> str:
    """The report, also written to `path` if one is given."""
    confidence_level(level)
    if not isinstance(path, str | os.PathLike | None):
        raise OptionError(f"to_html() takes the name of a file, not {type(path).__name__}.")
    template, problem = _template(), fitted.problem
    text = template.render(
        solved=not fitted.failure,
        converged=fitted.converged,
        admissible=fitted.admissible,
        warnings=fitted.notes,
        cases=sum(group.count for group in problem.sample.groups),
        groups=len(problem.sample.groups),
        source=problem.path.name if problem.path else "",
        estimator=fitted.plan.estimator,
        df=fitted.asymptotics.df,
        facts=facts(fitted),
        diagram=diagram(fitted, standardized=True).svg,
        crosscheck=crosscheck,
        compared="" if crosscheck is None else _compared(crosscheck),
        repeat=repetition(fitted),
        **({} if fitted.failure else _solved(fitted, level, boot_ci_type)),
    )
    if path is not None:
        write_atomically(path, text, inputs=problem.inputs)
    return text


def _compared(crosscheck: object) -> str:
    """A cross-check lays itself out, and escapes its own text."""
    from pysemrobust.bridge.report import CrossCheck

    if not isinstance(crosscheck, CrossCheck):
        raise OptionError(f"crosscheck= takes what crosscheck(fit) returns, not {type(crosscheck).__name__}.")
    return crosscheck._repr_html_()


def _solved(fitted: FittedModel, level: float, boot_ci_type: str | None) -> dict[str, Any]:
    """The parts that need a solution."""
    audit, no_audit = _attempt(lambda: audit_of(fitted.for_member("robustness")))
    maps, no_maps = _attempt(lambda: heat_maps(fitted))
    return {
        "tests": _tests(fitted),
        "measures": measures(fitted, str),
        "raw_diagram": diagram(fitted).svg,
        "estimates": page_tables.estimates(fitted, level, boot_ci_type),
        "maps": maps,
        "no_maps": no_maps,
        "legend": legend(),
        "audit": audit,
        "no_audit": no_audit,
        "audited": None if audit is None else page_tables.audit(fitted, audit),
    }


def _attempt(compute: Callable[[], T]) -> tuple[T | None, str]:
    """A part of the report, or the reason why this fit has none."""
    try:
        return compute(), ""
    except SemError as error:
        return None, str(error)


def _tests(fitted: FittedModel) -> list[Block]:
    """The fit's tests. If none is robust and the data allow one, it is put beside the standard test."""
    plan, asymptotics = fitted.plan, fitted.asymptotics
    if not plan.tests or plan.scaled_test or plan.weight == "wls" or not asymptotics.df:
        return model_tests(fitted, str)
    name = "yuan.bentler.mplus" if plan.fiml else "satorra.bentler"
    widened = replace(fitted, problem=replace(fitted.problem, plan=replace(plan, tests=(*plan.tests, name))))
    blocks, reason = None, "Sample moments alone give no robust test: it needs the rows of the data."
    if asymptotics.observed.has_gamma:
        blocks, reason = _attempt(lambda: model_tests(widened, str))
    first, *others = blocks or model_tests(fitted, str)
    note = reason or "The scaled test is added for comparison. The fit measures do not use it."
    return [replace(first, notes=[*first.notes, note]), *others]


@cache
def _template() -> "Template":
    try:
        from jinja2 import Environment, PackageLoader, StrictUndefined
    except ImportError as error:
        raise SemError(
            'The HTML report needs Jinja2: run pip install ".[report]" in a clone of pysemrobust.'
        ) from error
    environment = Environment(
        loader=PackageLoader("pysemrobust.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("page.html")


def _visible(value: object) -> object:
    """Spell out the control characters in text, but for tabs and line ends. Markup is left as it is."""
    if not isinstance(value, str) or hasattr(value, "__html__") or value.isprintable():
        return value
    lines = value.replace("\r\n", "\n").expandtabs().split("\n")
    return "\n".join(map(printable, lines))
