"""One group's given moments, for the model's variables: covariances, correlations or ordinal moments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Floats, Ints, outer, unit_scale
from pysemrobust.errors import DataError, DataWarning, OptionError, notes_of, suggest
from pysemrobust.sample.given.groups import Given
from pysemrobust.sample.given.matrices import (
    Key,
    continuous_keys,
    finite_numbers,
    labels_of,
    ordinal_keys,
    over_moments,
    symmetric,
)
from pysemrobust.sample.group import Group, check_moments, in_group
from pysemrobust.sample.moments.correlations import GivenCorrelations, standardising, unit_variances
from pysemrobust.sample.moments.given import GivenMoments, GivenOrdinalMoments
from pysemrobust.sample.moments.ordinal import indefinite_notes
from pysemrobust.sample.ordinal import LatentMoments

#: How far from its exact value a number may be that was written with six decimals.
_ROUNDING = 1e-6


def given_sample(
    given: Given, group: Group, *, rescale: bool, standardise: bool, ridge: float = 0.0
) -> GivenMoments:
    """The moments of a group's variables. With `rescale`, the divisor N − 1 becomes N."""
    cov, means = _covariances(given, group.names), group.space.means
    mean = _means(given, group.names) if means else np.zeros(len(cov))
    raised = ridge * np.eye(len(cov))
    check_moments(group.names, mean, cov + raised, given.label)
    if standardise:
        mean, cov = 0 * mean, cov * outer(unit_scale(cov), unit_scale(cov))
    if rescale:
        cov = cov * ((given.size - 1) / given.size)
    return GivenMoments(**_fields(given, group, mean, cov + raised), **_continuous_matrices(given, group))


def given_correlations(given: Given, group: Group, units: Ints) -> GivenCorrelations:
    """The same with the `units` standardised. The user's matrices are over the moments that are left."""
    plain = given_sample(replace(given, nacov=None, wls_v=None), group, rescale=False, standardise=False)
    origin, sd = standardising(plain.mean, plain.cov, units)
    names = [group.names[j] for j in units.tolist()]
    for option, values in (("nacov", given.nacov), ("wls_v", given.wls_v)):
        variances = [j for j, key in enumerate(labels_of(values)) if len(key) == 1 and min(key) in names]
        if variances and np.abs(finite_numbers(values.iloc[:, variances], f"{option}=")).max() > _ROUNDING:
            raise DataError(f"With correlation=, {option}= must be that of correlations, not of covariances.")
    matrices: dict[str, Any] = {}
    left = ~unit_variances(group.space, units)
    for name, matrix in _continuous_matrices(given, group, names).items():
        matrices[name] = np.zeros((len(left), len(left)))
        matrices[name][np.ix_(left, left)] = matrix
    fields = _fields(given, group, plain.mean - origin, plain.cov / outer(sd, sd))
    return GivenCorrelations(**fields, **matrices, standardised=units)


def given_ordinal(given: Given, group: Group, thresholds: Mapping[str, Floats]) -> GivenOrdinalMoments:
    """The same where the variables in `thresholds` are ordinal, and `sample_cov` is of their responses.

    The group's variables beyond those of its space are covariates, on which the moments are conditional.
    """
    names, p = group.names, group.space.variables
    whole = _covariances(given, names).astype(float)
    ordinal, mean = np.array([name in thresholds for name in names]), np.zeros(len(names))
    if not ordinal.all():
        mean[~ordinal] = _means(given, [name for name in names if name not in thresholds])
    slopes = np.zeros((p, 0))
    if len(names) > p:
        check_moments(names[p:], mean[p:], whole[p:, p:], given.label)
        slopes = np.linalg.solve(whole[p:, p:], whole[p:, :p]).T
    cov = whole[:p, :p] - slopes @ whole[p:, :p]
    _require_polychoric(cov, ordinal[:p], group)
    cuts = tuple(np.asarray(thresholds.get(name, ()), dtype=float) for name in names[:p])
    first = [own if len(own) else -mean[j : j + 1] for j, own in enumerate(cuts)]
    vector = np.concatenate(
        [*first, slopes.T.ravel(), cov.diagonal()[~ordinal[:p]], cov[np.triu_indices(p, 1)]]
    )
    keys = partial(ordinal_keys, thresholds=thresholds, covariates=names[p:])
    order = (
        "the thresholds or minus the means, any slopes and continuous variances, and then the correlations"
    )
    return GivenOrdinalMoments(
        **_fields(given, group, mean, whole),
        **_matrices(given, names, [keys], order),
        notes=tuple(notes_of(DataWarning, indefinite_notes(cov, given.label))),
        latent=LatentMoments(cuts, mean[:p], slopes, cov, (), vector, (), (), np.zeros(0)),
        categories=np.array([len(own) + 1 if len(own) else 0 for own in cuts]),
    )


def _require_polychoric(cov: Floats, ordinal: Bools, group: Group) -> None:
    variances = cov.diagonal()
    if not (wrong := (variances <= 0) | (ordinal & (np.abs(variances - 1) > _ROUNDING))).any():
        return
    j = int(wrong.argmax())
    found = f"{group.names[j]!r} has a variance of {variances[j]:g} in sample_cov={in_group(group.label)}"
    if len(group.names) > len(cov):
        raise DataError(
            f"{found}, given the model's covariates. Give the moments conditional on just those, with "
            "'res.slopes', 'cov.x' and 'mean.x' in sample_cov.attrs; or the joint ones, with fixed_x=False."
        )
    raise DataError(f"{found}. Give the polychoric matrix, with 1 for each variable that has thresholds.")


def _fields(given: Given, group: Group, mean: Floats, cov: Floats) -> dict[str, Any]:
    own = {"count": given.size, "size": given.size, "mean": mean, "cov": cov, "rows": np.empty((len(cov), 0))}
    return group.described() | own


def _covariances(given: Given, names: Sequence[str]) -> Floats:
    known, where = given.names, in_group(given.label)
    for name in names:
        if name not in known:
            raise DataError(f"There is no variable {name!r} in sample_cov={where}.{suggest(name, known)}")
    if given.size <= len(names):
        raise DataError(
            f"sample_nobs={where} is {given.size}, and {len(names)} variables need more cases than that."
        )
    place, what = np.array([known.index(name) for name in names]), f"sample_cov={where}"
    return symmetric(finite_numbers(given.cov.iloc[place, place], what), what)


def _means(given: Given, names: Sequence[str]) -> Floats:
    what, mean = f"sample_mean={in_group(given.label)}", given.mean
    if mean is None:
        raise OptionError("The model has a mean structure, so it needs sample_mean= beside sample_cov=.")
    if isinstance(mean, Mapping) or (
        isinstance(mean, pd.Series) and not isinstance(mean.index, pd.RangeIndex)
    ):
        named = {str(name): value for name, value in mean.items()}
        for name in names:
            if name not in named:
                raise DataError(f"There is no variable {name!r} in {what}.{suggest(name, named)}")
        return finite_numbers([named[name] for name in names], what)
    numbers = finite_numbers(mean, what)
    if numbers.shape != (len(given.cov),):
        raise DataError(f"{what} must have one value for each of the {len(given.cov)} variables.")
    return numbers[[given.names.index(name) for name in names]]


def _continuous_matrices(given: Given, group: Group, units: Sequence[str] = ()) -> dict[str, Any]:
    means = group.space.means
    orders = [partial(continuous_keys, means=each, units=units) for each in (means, True)]
    order = "the correlations" if units else "the covariances"
    return _matrices(given, group.names, orders, f"the means, then {order}" if means else order)


def _matrices(
    given: Given, names: Sequence[str], layouts: Sequence[Callable[[Sequence[str]], list[Key]]], order: str
) -> dict[str, Any]:
    """The fields `gamma` and `weight`, in the first of the `layouts`.

    Γ may have more moments than the model: those of other variables, or of another layout. A weight may not.
    """
    found, where = {}, in_group(given.label)
    used = [name for name in given.names if name in names]
    if given.nacov is not None:
        possible = [keys(variables) for keys in layouts for variables in (given.names, used)]
        found["gamma"] = over_moments(given.nacov, f"nacov={where}", layouts[0](names), possible, order)
    if given.wls_v is not None:
        found["weight"] = over_moments(
            given.wls_v, f"wls_v={where}", layouts[0](names), [layouts[0](used)], order
        )
    return found
