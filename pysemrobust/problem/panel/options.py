"""The options that go with each remedy for attrition, and those that are refused."""

from typing import cast

from pysemrobust.errors import OptionError
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.fit_tests import FIT_TESTS, Needs
from pysemrobust.problem.assembly import Problem

_FULL, _WEIGHTS = "likelihood='full'", "attrition='weights'"
#: The standard errors that rest on the moments of complete rows.
_OF_COMPLETE_ROWS = ("robust.sem", "robust.sem.nt", "robust.cluster.sem", "robust.latent")
#: Options that the waves' own table has used up.
_OF_WAVES = ("group", "group_label", "group_equal", "group_partial", "subject", "likelihood")


def options_by_wave(options: FitOptions) -> FitOptions:
    """The options that choose each wave's rows and make its table, for the full likelihood."""
    unmet = Needs.COMPLETE | Needs.SIMPLE_SAMPLE | Needs.NORMAL_WEIGHT
    complete = [name for name in options.get("test", ()) if name != "none" and FIT_TESTS[name].needs & unmet]
    obstacles = {
        "ordered=": options.get("ordered"),
        f"estimator={options.get('estimator', '').upper()!r}": (
            options.get("estimator", "ml") not in ("ml", "mlr", "mlf")
        ),
        f"se={options.get('se')!r}": options.get("se") in _OF_COMPLETE_ROWS,
        f"test={next(iter(complete), '')!r}": complete,
        f"missing={options.get('missing')!r}": options.get("missing", "ml") not in ("listwise", "ml", "ml.x"),
        "moments='augmented'": options.get("moments") == "augmented",
        "mimic='LISREL'": options.get("mimic") == "lisrel",
        "fixed_x=True": options.get("fixed_x"),
        "conditional_x=True": options.get("conditional_x"),
        **{
            f"{name}=": options.get(name)
            for name in ("fixed_latent", "normal", "chunk_rows", "gamma_unbiased", "correlation")
        },
    }
    for name in (name for name, found in obstacles.items() if found):
        raise OptionError(
            f"{_FULL} is FIML of all the waves' variables, and does not go with {name}. Leave that out, or "
            f"use {_WEIGHTS}."
        )
    if options.get("missing") == "listwise":
        return options | {"likelihood": "partial"}
    return options | {"likelihood": "partial", "missing": "ml.x"}


def joint_options(options: FitOptions) -> FitOptions:
    """The options of the waves side by side, where each subject is one row. The default is as MLR."""
    kept = cast(FitOptions, {name: value for name, value in options.items() if name not in _OF_WAVES})
    if kept.get("se") == "robust.correlated":
        kept["se"] = "robust"
    if kept.get("estimator", "ml") == "ml" and kept.get("se") != "standard":
        kept["estimator"] = "mlr"
    return kept | {"missing": "ml", "fixed_x": False}


def refuse_remedy(problem: Problem, options: FitOptions) -> None:
    """Raise if a remedy is asked for that cannot be had for these waves."""
    full, weights, plan = options.get("likelihood") == "full", "attrition" in options, problem.plan
    if full and weights:
        raise OptionError(f"{_FULL} and {_WEIGHTS} are two remedies for the same thing. Choose one.")
    if not (full or weights):
        return
    remedy = _FULL if full else _WEIGHTS
    if len(problem.sample.groups) < 2:
        raise OptionError(f"{remedy} needs two or more waves, and {plan.group!r} gives only one.")
    if problem.data is None:
        raise OptionError(f"{remedy} needs all the rows in memory, so it does not go with chunk_rows=.")
    if plan.std_ov:
        raise OptionError(f"std_ov=True centres each wave at those who stayed, which undoes {remedy}.")
    if plan.auxiliary or plan.two_stage:
        other = "auxiliary=" if plan.auxiliary else f"missing={options.get('missing')!r}"
        raise OptionError(f"{remedy} does not go with {other}. Use missing='fiml' alone for missing items.")
    if full and problem.structure.has_composites:
        raise OptionError(f"{_FULL} does not cover composites. Use {_WEIGHTS}.")
    if full and any(row.efa for row in problem.table):
        raise OptionError(f"{_FULL} does not cover efa() blocks. Use {_WEIGHTS}.")
    if full and plan.ordinal:
        raise OptionError(f"{_FULL} needs continuous variables. For ordinal ones use {_WEIGHTS}.")
    if weights and plan.se == "robust.latent":
        raise OptionError(
            f"se='robust.latent' and fixed_latent= assume equal weights, so they do not go with {_WEIGHTS}."
        )
