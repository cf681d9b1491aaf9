"""`efa`: one efa() block over all the items, fitted with each number of factors."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack, cast

from lavaan_syntax import parse
from pysemrobust.api.exploration.result import Exploration
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.api.fitting import existing_files, fit_model
from pysemrobust.api.steps.sequence import read_once
from pysemrobust.core.option import is_whole, names, require
from pysemrobust.errors import (
    ConvergenceWarning,
    EstimationError,
    ModelError,
    Note,
    OptionError,
    SemWarning,
    issue,
    listed,
    notes_of,
)
from pysemrobust.estimation.rotation.sets import most_factors
from pysemrobust.io.names import syntactic_name
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.options.checks import FitOptions, checked_options
from pysemrobust.options.docstrings import explains_options
from pysemrobust.options.table import named_columns
from pysemrobust.sample.given import given_groups


@explains_options
def efa(
    data: Any = None,
    nfactors: int | Iterable[int] = 1,
    *,
    ov_names: Sequence[str] | None = None,
    **options: Unpack[FitOptions],
) -> Exploration:
    """Explore the factors of some items: fit and rotate a model for each number of factors.

    Args:
        data: A data frame or a data file; None if `sample_cov` and `sample_nobs` stand in for it.
        nfactors: A number of factors, or several.
        ov_names: The items. By default they are all the columns that no option names.
        **options: Those of `cfa`, such as `rotation`, `estimator`, `ordered` and `missing`. As in
            lavaan, `bounds` is "pos.var" by default, which keeps variances from being negative.

    Returns:
        An `Exploration`: the fits, their loadings and communalities, a parallel analysis and its scree plot.

    Raises:
        ModelError: If the items cannot identify so many factors.
        EstimationError: If every rotation fails.

    Examples:
        >>> items = [f"x{j}" for j in range(1, 10)]
        >>> result = psr.efa("examples/holzinger.csv", [1, 2, 3], ov_names=items, rotation="oblimin")
        >>> result.fit_measures()["chisq"].round(1).to_dict()
        {1: 312.3, 2: 130.3, 3: 22.9}
        >>> print(result.cfa_syntax(3, cutoff=0.4), end="")
        f1 =~ x3 + x1 + x2
        f2 =~ x5 + x4 + x6
        f3 =~ x7 + x8 + x9
    """
    result = explore(data, nfactors, ov_names, "pos.var", options)
    issue(result.warnings)
    return result


def explore(
    data: Any, nfactors: object, ov_names: object, bounds: object, options: Mapping[str, object]
) -> Exploration:
    """As `efa`, keeping the warnings in the result without issuing them. `options` overrule `bounds`."""
    counts, given = _counts(nfactors), dict[str, Any](checked_options({"bounds": bounds, **options}))
    if (data is None) == ("sample_cov" not in given):
        raise OptionError("Give either the data, or sample_cov= and sample_nobs=.")
    chosen = _all_items(data, cast(FitOptions, given)) if ov_names is None else names("ov_names", ov_names)
    items = [syntactic_name(name) for name in chosen]
    if counts[-1] > most_factors(len(items)):
        raise ModelError(
            f"nfactors={counts[-1]} is too many: {len(items)} items identify at most "
            f"{most_factors(len(items))} factors. The items are {listed(chosen)}. "
            "Ask for fewer, or list more columns in ov_names=."
        )
    path, inputs = None, existing_files([data, given.get("sample_cov")])
    if isinstance(data, str | os.PathLike):
        data, path = read_once(parse(_model(items, 1)), data, given)
    fits, failures = dict[int, Fit](), dict[int, EstimationError]()
    for count in counts:
        try:
            fits[count] = fit_model("cfa", parse(_model(items, count)), data, given, path, inputs)
        except EstimationError as error:
            failures[count] = error
    if not fits:
        raise failures[counts[0]]
    found = {count: notes_of(SemWarning, fitted_of(fit).notes) for count, fit in fits.items()}
    shared = [note for note in found[min(fits)] if all(note in own for own in found.values())]
    found |= {count: [Note(str(error), ConvergenceWarning)] for count, error in failures.items()}
    own = [
        Note(f"nfactors={count}: {note}", note.category)
        for count in counts
        for note in found[count]
        if note not in shared
    ]
    return Exploration(fits, (*shared, *own))


def _counts(nfactors: object) -> list[int]:
    counts: list[Any] = list(nfactors) if isinstance(nfactors, Iterable) else [nfactors]
    sound = counts and all(is_whole(count, 1) for count in counts)
    require("nfactors", nfactors, sound, "a whole number, 1 or more, or a list of them")
    return sorted({int(count) for count in counts})


def _all_items(data: Any, options: FitOptions) -> list[str]:
    reading = cast(ReadOptions, {k: v for k, v in options.items() if k in ReadOptions.__annotations__})
    if data is None:
        return list(given_groups(options, reading)[0].names)
    taken = {syntactic_name(name) for name in named_columns(options)}
    return [name for name in open_source(_first(data), **reading).names if syntactic_name(name) not in taken]


def _first(data: Any) -> Any:
    """Imputed data sets all have the same columns."""
    return data[0] if isinstance(data, list | tuple) and data else data


def _model(items: Sequence[str], count: int) -> str:
    """The factors are f1, f2 and so on, unless an item has such a name."""
    stem = "f"
    while not {f"{stem}{j + 1}" for j in range(count)}.isdisjoint(items):
        stem = "factor" if stem == "f" else f"{stem}_"
    return " + ".join(f'efa("efa")*{stem}{j + 1}' for j in range(count)) + " =~ " + " + ".join(items) + "\n"
