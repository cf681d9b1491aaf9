"""What `constraints=`, `start=` and the bounds add to a model: where the search begins, and may go."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from lavaan_syntax import Model, ParameterTable, Row, parse
from lavaan_syntax.model import parameter_name
from pysemrobust.errors import OptionError, own_syntax_errors
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.settings import BOUNDED_KINDS
from pysemrobust.sample.group import GroupMoments

#: The least share of a marker's variance that its factor explains, under the standard bounds.
_RELIABILITY = 0.1
#: The least residual variance of a dependent factor, as in lavaan.
_LEAST_RESIDUAL = 0.005
#: The shares of its range by which lavaan lowers a lower bound and raises an upper one.
_WIDENING = {
    "standard": {"observed": (0, 0.005), "latent": (0, 0), "=~": (0, 0), "~~": (-0.001, -0.001)},
    "wide": {"observed": (0.05, 0.2), "latent": (0, 0.3), "=~": (0.1, 0.1), "~~": (0, 0)},
}
_POSITIVE = {"pos.var": ("observed", "latent"), "pos.ov.var": ("observed",), "pos.lv.var": ("latent",)}
_BOUNDED = dict(zip(BOUNDED_KINDS, ("observed", "latent", "=~", "~~"), strict=True))
Limits = tuple[float, float]
_NONE: Limits = (-math.inf, math.inf)


def with_constraints(model: Model, options: FitOptions) -> tuple[Model, FitOptions]:
    """The model with the lines of `constraints=`, and the options without them."""
    rest = dict(options)
    if not (text := str(rest.pop("constraints", ""))).strip():
        return model, cast(FitOptions, rest)
    with own_syntax_errors():
        whole = parse(f"{model.source or model}\n{text}")
    if whole.terms != model.terms:
        raise OptionError("constraints= takes only lines with ==, <, > or :=. Put the others in the model.")
    notes = tuple(dict.fromkeys(model.notes + whole.notes))
    return replace(whole, notes=notes, from_table=model.from_table), cast(FitOptions, rest)


def for_search(table: ParameterTable, options: FitOptions, groups: Sequence[GroupMoments]) -> ParameterTable:
    """The table with the options' starting values and bounds. Those that the text gives are kept."""
    start, bounds = options.get("start"), options.get("bounds") or "none"
    if options.get("do_fit") is False and any(row.efa for row in table):
        raise OptionError("do_fit=False does not go with efa() blocks, whose loadings come from a rotation.")
    if options.get("rstarts") and (options.get("do_fit") is False or any(row.efa for row in table)):
        raise OptionError(
            "rstarts= does not go with do_fit=False, nor with efa() blocks: see rotation_args=."
        )
    if start is not None:
        table = _started(table, start)
    if own := options.get("optim_bounds"):
        return _with_own_bounds(table, own, groups)
    if bounds == "none":
        return table
    bounds = "wide" if bounds is True else bounds
    if bounds in _POSITIVE:
        limits = {
            row: (0.0, math.inf) for row in table if row.free and _kind(row, table) in _POSITIVE[bounds]
        }
    else:
        _require_plain(table, f"bounds={bounds!r}")
        limits = {}
        for number, group in enumerate(groups, 1):
            limits |= _from_variances(table, number, group, _WIDENING[bounds])
    return replace(table, rows=tuple(_bounded(row, *limits[row]) if row in limits else row for row in table))


def _require_plain(table: ParameterTable, option: str) -> None:
    if table.levels > 1 or any(row.efa or row.op in ("<~", "|") for row in table):
        raise OptionError(
            f"{option} does not cover ordinal items, levels, composites or efa() blocks. "
            "Use bounds='pos.var'."
        )


def _with_own_bounds(
    table: ParameterTable, own: Mapping[str, Any], groups: Sequence[GroupMoments]
) -> ParameterTable:
    """`own` is `optim_bounds=` as checked. A factor of 1 leaves a bound where the standard ones have it."""
    _require_plain(table, "optim_bounds=")
    down, up = (
        {_BOUNDED[kind]: factor - 1 for kind, factor in zip(own[side], own[f"{side}_factor"], strict=True)}
        for side in ("lower", "upper")
    )
    widening = {kind: (down.get(kind, 0.0), up.get(kind, 0.0)) for kind in _BOUNDED.values()}
    if up.get("observed") == 0:
        widening["observed"] = widening["observed"][0], _WIDENING["standard"]["observed"][1]
    floors, bounded = (own["min_reliability_marker"], own["min_var_lv_endo"]), {}
    for number, group in enumerate(groups, 1):
        for row, (lower, upper) in _from_variances(table, number, group, widening, *floors).items():
            kind = _kind(row, table)
            bounded[row] = _bounded(
                row, lower if kind in down else -math.inf, upper if kind in up else math.inf
            )
    return replace(table, rows=tuple(bounded.get(row, row) for row in table))


def _bounded(row: Row, lower: float, upper: float) -> Row:
    return row._replace(
        lower=row.lower if math.isfinite(row.lower) else lower,
        upper=row.upper if math.isfinite(row.upper) else upper,
    )


def _kind(row: Row, table: ParameterTable) -> str:
    """Whose variance the row is, "observed" or "latent"; or else its operator."""
    if row.op != "~~" or row.lhs != row.rhs:
        return row.op
    return "latent" if row.lhs in table.variables(row.group, row.level).latent else "observed"


def _from_variances(
    table: ParameterTable,
    number: int,
    group: GroupMoments,
    widening: Mapping[str, Limits],
    reliability: float = _RELIABILITY,
    least_residual: float = _LEAST_RESIDUAL,
) -> dict[Row, Limits]:
    """What the sample's variances allow, if each marker has some reliability (De Jonckere and Rosseel)."""
    rows = [row for row in table if row.group == number]
    variance = dict(zip(group.names, group.cov.diagonal().tolist(), strict=True))
    dependent = {row.lhs for row in rows if row.op == "~"} | {row.rhs for row in rows if row.op == "=~"}
    scale: dict[str, Limits] = {}  # of each factor's variance
    markers = set()
    for row in rows:
        if row.op == "=~" and row.value and row.rhs in variance and row.lhs not in scale:
            most = variance[row.rhs] / row.value**2
            scale[row.lhs] = reliability * most, most
            markers.add(row.rhs)
        elif _kind(row, table) == "latent" and row.value:
            scale.setdefault(row.lhs, (row.value, row.value))

    def widened(kind: str, lower: float, upper: float) -> Limits:
        down, up = widening[kind]
        return lower - down * (upper - lower), upper + up * (upper - lower)

    limits: dict[Row, Limits] = {}
    largest: dict[str, float] = {}
    for row in sorted(rows, key=lambda row: _kind(row, table) == "~~"):  # covariances follow variances
        kind, found = _kind(row, table), _NONE
        if kind == "observed":
            found = widened(kind, 0.0, variance[row.lhs] * (1 - reliability if row.lhs in markers else 1))
        elif kind == "latent" and row.lhs in scale:
            least, most = scale[row.lhs]
            found = widened(kind, min(least_residual, least or most) if row.lhs in dependent else least, most)
        elif kind == "latent":
            found = 0.0, math.inf
        elif kind == "=~" and row.lhs in scale and scale[row.lhs][0] > 0 and row.rhs in variance:
            most = math.sqrt(variance[row.rhs] / scale[row.lhs][0])
            found = widened(kind, -most, most)
        elif kind == "~~" and 0 < (both := largest.get(row.lhs, 0) * largest.get(row.rhs, 0)) < math.inf:
            found = widened(kind, -math.sqrt(both), math.sqrt(both))
        if kind in ("observed", "latent"):
            largest[row.lhs] = found[1] if row.value is None else row.value
        if row.free:
            limits[row] = found
    return limits


def _started(table: ParameterTable, start: Any) -> ParameterTable:
    """`start` is as `options.start` has checked it."""
    free = [row for row in table if row.free]
    if start == "simple":
        usual = {"=~": 0.7, "observed": 1.0, "latent": 1.0, "~": 0.0, "~~": 0.0, "~1": 0.0}
        values = {row: usual.get(_kind(row, table)) for row in free}
    elif isinstance(start[0], float):
        if len(start) not in (table.free_count, len(free)):
            raise OptionError(f"start= has {len(start)} values, for {table.free_count} free parameters.")
        by_row = len(start) == len(free)
        values = {row: start[place if by_row else row.free - 1] for place, row in enumerate(free)}
    else:
        known = {(parameter_name(*each[:3]), *each[3:5]): each[5] for each in start}
        values = {
            row: known.get((parameter_name(row.lhs, row.op, row.rhs), row.group, row.level)) for row in free
        }
        if all(value is None for value in values.values()):
            raise OptionError("start= has none of this model's free parameters.")
    rows = (row._replace(start=values[row]) if row.free and row.start is None else row for row in table)
    return replace(table, rows=tuple(rows))
