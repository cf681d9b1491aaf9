"""`rotation=` and `rotation_args=`, resolved into one value."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias

from pysemrobust.core.option import is_whole, require
from pysemrobust.errors import OptionError, suggest

# fmt: off
RotationName: TypeAlias = Literal[
    "geomin", "oblimin", "quartimin", "varimax", "quartimax", "orthomax", "promax", "cf", "cf-quartimax",
    "cf-varimax", "cf-equamax", "cf-parsimax", "cf-facparsim", "target", "target.strict", "pst",
    "biquartimin", "bigeomin", "entropy", "mccammon", "infomax", "tandem1", "tandem2", "oblimax", "bentler",
    "simplimax", "none",
]
# fmt: on
ROTATION_ALIASES = {"crawford.ferguson": "cf", "bi.quartimin": "biquartimin", "bi.geomin": "bigeomin"}
TARGETS = ("target", "target.strict", "pst")
BIFACTOR = ("biquartimin", "bigeomin")
#: These have no oblique minimum: the factors would collapse into one.
_ONLY_ORTHOGONAL = ("varimax", "quartimax", "orthomax", "entropy", "mccammon", "tandem1", "tandem2", "none")
#: The argument that holds a criterion's constant, and its default.
CONSTANTS = {
    "geomin": ("geomin_epsilon", 0.001),
    "bigeomin": ("geomin_epsilon", 0.001),
    "oblimin": ("oblimin_gamma", 0.0),
    "orthomax": ("orthomax_gamma", 1.0),
    "cf": ("cf_gamma", 0.0),
    "promax": ("promax_kappa", 4.0),
}
_WORDS = {
    "row_weights": ("default", "none", "kaiser"),
    "order_lv_by": ("index", "sumofsquares", "none"),
    "algorithm": ("gpa", "pairwise"),
}
_SWITCHES = ("orthogonal", "std_ov", "reflect", "warn", "verbose", "jac_init_rot")
_LEAST_WHOLE = {"rstarts": 0, "max_iter": 1}
#: Each number must lie above this.
_FLOORS = {"geomin_epsilon": 0.0, "promax_kappa": 1.0, "gpa_tol": 0.0, "tol": 0.0}
_NUMBERS = (*_FLOORS, "oblimin_gamma", "orthomax_gamma", "cf_gamma")
_MATRICES = ("target", "target_mask")

Grid: TypeAlias = tuple[tuple[float, ...], ...]
#: Matrices, each with the name of its block, the number of its group from 0, or None if it serves all.
Grids: TypeAlias = tuple[tuple[str | int | None, Grid], ...]


@dataclass(frozen=True)
class Rotation:
    """How exploratory factors are rotated. `constant` is the criterion's own, if it has one."""

    method: str
    orthogonal: bool
    constant: float
    row_weights: str
    std_ov: bool
    starts: int
    more_starts: bool  # whether to add some where the lowest minimum is seldom reached
    tolerance: float
    max_iterations: int
    reflect: bool
    order: str
    exact_slopes: bool  # whether standard errors follow the rotation's own Jacobian, or lavaan's border
    target: Grids
    mask: Grids


def rotation_arguments(name: str, value: Any) -> dict[str, Any]:
    """The check of `rotation_args=`: its names in snake case, and its values as plain data."""
    require(name, value, isinstance(value, Mapping), "a dict, such as {'orthogonal': True}")
    checked = {}
    for given, each in value.items():
        key = str(given).lower().replace(".", "_").replace("-", "_")
        if key in checked:
            raise OptionError(f"{name}= gives {key} twice.")
        checked[key] = _argument(key, each)
    return checked


def _argument(key: str, value: Any) -> object:
    from pysemrobust.core.checks import choice, truth

    if key in _SWITCHES:
        return truth(key, value)
    if key in _WORDS:
        return choice(key, value, _WORDS[key])
    if key in _LEAST_WHOLE:
        least = _LEAST_WHOLE[key]
        require(key, value, is_whole(value, least), f"a whole number, {least} or more")
        return int(value)
    if key in _NUMBERS:
        floor, number = (
            _FLOORS.get(key, -float("inf")),
            isinstance(value, Real) and not isinstance(value, bool),
        )
        wanted = f"a number above {floor:g}" if key in _FLOORS else "a number"
        require(key, value, number and floor < value < float("inf"), wanted)
        return float(value)
    if key in _MATRICES:
        return _matrices(key, value)
    if key.startswith("mg_agreement"):
        raise OptionError(
            f"{key} is a rotation argument of lavaan that pysemrobust lacks. For factors that agree between "
            "groups, use group_equal='loadings' or one target."
        )
    known = [*_SWITCHES, *_WORDS, *_LEAST_WHOLE, *_NUMBERS, *_MATRICES]
    raise OptionError(f"rotation_args= has no {key!r}.{suggest(key, known)}")


def _matrices(key: str, value: Any) -> Any:
    """One matrix, a list of one for each group, or a dict of one for each block, as nested lists."""
    import numpy as np

    if isinstance(value, Mapping):
        return {str(block): _matrices(key, each) for block, each in value.items()}
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    wanted = "a matrix of items by factors, a list of one for each group, or a dict of one for each block"
    require(key, value, array.ndim in (2, 3) and array.size and not np.isinf(array).any(), wanted)
    return array.tolist()


def _grids(key: str, value: Any, owner: str | int | None = None) -> Grids:
    if isinstance(value, Mapping):
        return tuple(pair for block, each in value.items() for pair in _grids(key, each, block))
    if not value:
        return ()
    if isinstance(value[0][0], list):
        require(key, value, owner is None, "one matrix for each block")
        return tuple(pair for group, each in enumerate(value) for pair in _grids(key, each, group))
    return ((owner, tuple(map(tuple, value))),)


def resolve_rotation(options: Mapping[str, Any], *, refitted: bool = False) -> Rotation:
    """The rotation for checked options, with lavaan's defaults. `refitted` errors come from replicates."""
    resampled = refitted or options.get("se") == "bootstrap"
    if resampled or not {"rotation", "rotation_args", "rotation_se"}.isdisjoint(options):
        return _resolved(options, resampled)
    return GEOMIN


def _resolved(options: Mapping[str, Any], resampled: bool) -> Rotation:
    method, given = options.get("rotation", "geomin"), options.get("rotation_args", {})
    own, constant = CONSTANTS.get(method, ("", 0.0))
    idle = {name for name, _ in CONSTANTS.values()} - {own}
    if method not in TARGETS:
        idle.add("target")
    if method != "pst":
        idle.add("target_mask")
    for name in sorted(idle & given.keys()):
        raise OptionError(f"rotation={method!r} makes no use of {name}. Leave it out, or change rotation=.")
    if method in TARGETS and not given.get("target"):
        raise OptionError(
            f"rotation={method!r} needs rotation_args={{'target': matrix}}, of items by factors."
        )
    orthogonal = given.get("orthogonal", method in _ONLY_ORTHOGONAL)
    if method in _ONLY_ORTHOGONAL and not orthogonal:
        raise OptionError(
            f"rotation={method!r} is orthogonal. For correlated factors use 'cf-varimax' or 'geomin'."
        )
    if method == "promax" and orthogonal:
        raise OptionError("rotation='promax' is oblique. Its orthogonal first step is rotation='varimax'.")
    weights = given.get("row_weights", "default")
    if weights == "default":
        weights = "kaiser" if method in ("varimax", "promax") else "none"
    # A jackknife of many units steps along the Jacobian, which must then be that of the rotation itself.
    exact = resampled or method == "promax"
    if exact and options.get("rotation_se") == "bordered":
        raise OptionError("rotation_se='bordered' does not go with promax or with resampled standard errors.")
    as_given = method in (*TARGETS, "none")
    return Rotation(
        method=method,
        orthogonal=orthogonal,
        constant=given.get(own, constant),
        row_weights=weights,
        std_ov=given.get("std_ov", True),
        starts=given.get("rstarts", 30),
        more_starts="rstarts" not in given,
        tolerance=given.get("gpa_tol", 1e-5),
        max_iterations=given.get("max_iter", 10_000),
        reflect=given.get("reflect", True),
        order=given.get("order_lv_by", "none" if as_given else "index"),
        exact_slopes=exact or options.get("rotation_se") == "delta",
        target=_grids("target", given.get("target")),
        mask=_grids("target_mask", given.get("target_mask")),
    )


GEOMIN = _resolved({}, resampled=False)
