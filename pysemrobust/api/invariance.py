"""The usual sequence of nested models for measurement invariance, across groups or over time."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack, cast

import pandas as pd

from lavaan_syntax import Model
from lavaan_syntax.tabulation.ties import canonical
from pysemrobust.api.comparison import difference_method, named_note
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.api.fitting import ModelLike, existing_files, fit_model
from pysemrobust.api.steps.sequence import read_once, require_sequence, sequence_of, with_indices
from pysemrobust.api.steps.text import SPELT_OUT, model_text, require_writable
from pysemrobust.api.steps.waves import WaveRows, Waves, require_covered
from pysemrobust.core.checks import choice
from pysemrobust.errors import (
    ModelWarning,
    OptionError,
    issue,
    notes_of,
)
from pysemrobust.io.model import load_model
from pysemrobust.options.checks import FitOptions, checked_options
from pysemrobust.options.docstrings import explains_options
from pysemrobust.postfit.comparison.table import tested_in_turn

#: The operator of the parameters that each step adds to those held equal.
_OPERATORS = {"thresholds": "|", "loadings": "=~", "intercepts": "~1", "residuals": "~~"}
Fitter = Callable[[ModelLike, Mapping[str, Any]], Fit]


class Invariance(pd.DataFrame):
    """The table of `invariance`: a data frame with a row for each step.

    It has the columns of `compare`; `cfi`, `rmsea` and their changes from the step before, `cfi_diff` and
    `rmsea_diff`; `indices`, which says whether those and `tli` are "standard", "robust" or "scaled";
    `chisq_scaled`, the step's own scaled statistic (NaN if the estimator has none); `tli`; and `srmr`.

    Attributes:
        fits: Each step's fit, by the step's name.
    """

    _metadata = ["fits"]  # noqa: RUF012
    fits: Mapping[str, Fit]

    def syntax(self, step: str) -> str:
        """A step's model as text, to edit and to fit with `cfa`, here or in lavaan.

        It has a line for each parameter, and equal ones share a label. Its first lines name the options that
        it still needs, such as `group`.

        Args:
            step: The name of a row, such as "scalar".

        Returns:
            Model syntax.

        Examples:
            >>> steps = psr.invariance("examples/holzinger.lav", "examples/holzinger.csv", group="school")
            >>> fit = psr.cfa(steps.syntax("scalar"), "examples/holzinger.csv", group="school")
            >>> int(fit.fit_measures()["df"])
            60
        """
        step = choice("step", step, list(self.fits))
        problem = fitted_of(self.fits[step]).problem
        require_writable(problem, "syntax()")
        needed = [
            f"{name} ({value})" if name == "parameterization" else name
            for name, value in problem.options.items()
            if name not in SPELT_OUT and (name, value is True) != ("meanstructure", True)
        ]
        if problem.plan.mimic == "mplus" and problem.table.groups > 1:
            needed.append("an empty group_equal")
        lines = [f"# The {step} model, for cfa()."]
        if needed:
            lines.append(f"# Give these options as before: {', '.join(needed)}.")
        return "\n".join([*lines, "", model_text(problem, problem.table)])


@explains_options
def invariance(
    model: ModelLike,
    data: Any = None,
    *,
    method: str = "default",
    waves: Mapping[str, Sequence[str]] | None = None,
    long_partial: str | Sequence[str] | None = None,
    **options: Unpack[FitOptions],
) -> Invariance:
    """Fit the configural, metric, scalar and strict models across groups or waves, and test each step.

    Ordinal indicators have their thresholds held equal first, in the theta parameterisation. The options are
    those of `cfa`, without `group_equal`. `group_partial` names the parameters that stay free at every step.

    Args:
        model: One measurement model for all groups: lavaan syntax, a file of it, or a parsed model.
        data: A data frame or a file. `sample_cov`, `sample_mean` and `sample_nobs` can stand in for it.
        method: The difference test, as in `compare`.
        waves: For wide data, each construct's factors in the order of time: `{"mood": ["mood1", "mood2"]}`.
            Their items are matched by their order, and each item's residuals covary over time. With `group`,
            the parameters are held equal across the groups too.
        long_partial: With `waves`, the parameters that stay free at every step, such as `["y7 ~ 1"]`.

    Returns:
        An `Invariance` table, in which each step is tested against the one before it. Its `fits` holds the
        steps' fits. A step without a solution, or with an improper one, says so in `note`.

    Examples:
        >>> steps = psr.invariance("examples/holzinger.lav", "examples/holzinger.csv", group="school")
        >>> steps["pvalue"].round(3).to_dict()
        {'configural': nan, 'metric': 0.224, 'scalar': 0.0, 'strict': 0.043}
    """
    method, parsed, given = difference_method(method), load_model(model), dict(checked_options(options))
    require_sequence(parsed, given, waves=waves is not None)
    if long_partial is not None:
        if waves is None:
            raise OptionError("long_partial= needs waves=. Across groups, use group_partial=.")
        names = [long_partial] if isinstance(long_partial, str) else long_partial
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise OptionError(f"long_partial= must list parameters, such as ['y7 ~ 1'], not {names!r}.")
        given["group_partial"] = (*cast(Sequence[str], given.get("group_partial", ())), *names)
    matched = None if waves is None else Waves.of(parsed, waves)
    path, inputs = None, existing_files([model, data, given.get("sample_cov")])
    if isinstance(data, str | os.PathLike):
        data, path = read_once(parsed, data, given)

    def fit(text: ModelLike, own: Mapping[str, Any]) -> Fit:
        return fit_model("cfa", text, data, own, path, inputs)

    fits, notes = (
        _across_groups(fit, parsed, given) if matched is None else _over_time(fit, parsed, given, matched)
    )
    fitted = {name: fitted_of(fit) for name, fit in fits.items()}
    tests, test_notes = tested_in_turn(fitted, method)
    table = Invariance(with_indices(tests, fits))
    table.fits = fits
    shared = [note for note in fitted["configural"].notes if all(note in f.notes for f in fitted.values())]
    own = [(name, note) for name, each in fitted.items() for note in (*each.notes, *test_notes[name])]
    issue(
        [
            *shared,
            *notes_of(ModelWarning, notes),
            *(named_note(*pair) for pair in own if pair[1] not in shared),
        ]
    )
    return table


def _configural(fit: Fitter, model: Model, options: dict[str, Any]) -> Fit:
    """The first step. Ordinal data put the theta parameterisation in `options`, unless they have one."""
    first = fit(model, options | {"group_equal": ()})
    if fitted_of(first).plan.ordinal and "parameterization" not in options:
        options["parameterization"] = "theta"
        return _configural(fit, model, options)
    return first


def _across_groups(fit: Fitter, model: Model, options: dict[str, Any]) -> tuple[dict[str, Fit], list[str]]:
    fits = {"configural": _configural(fit, model, options)}
    if fitted_of(fits["configural"]).problem.table.groups < 2:
        raise OptionError("invariance() needs two or more groups. Name their column in group=.")
    if fitted_of(fits["configural"]).problem.structure.group_sizes:
        raise OptionError("invariance() makes no use of 'group % w' or group_w_free=True. Leave it out.")
    steps, notes = sequence_of(fitted_of(fits["configural"]))
    for name, equal in steps.items():
        # The first step checks every name in group_partial, and the last warns of those that do nothing.
        own = {} if name == list(steps)[-1] else _partial_within(options, equal)
        fits[name] = fit(model, options | own | {"group_equal": equal})
    return fits, notes


def _over_time(
    fit: Fitter, model: Model, options: dict[str, Any], waves: Waves
) -> tuple[dict[str, Fit], list[str]]:
    partial = options.pop("group_partial", ())
    options.setdefault("meanstructure", "sample_cov" not in options or "sample_mean" in options)
    fits = {"configural": _configural(fit, waves.with_covariances(model), options)}
    first = fitted_of(fits["configural"])
    require_writable(first.problem, "waves=")
    waves.require_same_categories(first.problem)
    steps, notes = sequence_of(first, {name for chain in waves.items for name in chain})
    tables = {name: WaveRows(waves, first.problem, equal, partial) for name, equal in steps.items()}
    require_covered(partial, {name for table in tables.values() for name in table.covered})
    plain = {name: value for name, value in options.items() if name not in SPELT_OUT} | {"group_equal": ()}
    fits |= {name: fit(model_text(first.problem, table.rows), plain) for name, table in tables.items()}
    return fits, [*waves.notes(), *notes]


def _partial_within(options: Mapping[str, Any], equal: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The part of `group_partial` that bears on a step."""
    if "group_partial" not in options:
        return {}
    operators = [_OPERATORS[kind] for kind in equal]
    names = [name for name in options["group_partial"] if any(op in canonical(name) for op in operators)]
    return {"group_partial": tuple(names)}
