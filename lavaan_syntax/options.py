"""The options of `parameter_table`, checked once."""

from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import NamedTuple, TypedDict

from .errors import suggestion


class Switches(TypedDict, total=False):
    """The options that are on or off."""

    int_ov_free: bool
    int_lv_free: bool
    auto_fix_first: bool
    auto_fix_single: bool
    auto_var: bool
    auto_cov_lv_x: bool
    auto_cov_x: bool
    auto_cov_y: bool
    auto_th: bool
    auto_delta: bool
    std_lv: bool
    orthogonal: bool
    orthogonal_x: bool
    orthogonal_y: bool
    fixed_x: bool
    conditional_x: bool


class TableOptions(Switches, total=False):
    """The keyword options of `parameter_table`: lavaan's, in snake case.

    The switches are described in docs/syntax.md.

    Attributes:
        marker_int_zero: Fix each marker's intercept at 0, and free its factor's mean.
        group_w_free: Give each group the row `group % w`, the log of its size.
        effect_coding: "loadings" that average 1, "intercepts" that average 0, or True for both.
        group_equal: The kinds of parameters that are equal across groups, such as "loadings".
        group_partial: Parameters that `group_equal` leaves free, such as "f =~ y2".
        thresholds: The number of thresholds of each ordinal variable.
        parameterization: "delta" or "theta", for ordinal variables.
        variable_order: The order of the observed variables, if not the model's. Any others follow.
    """

    marker_int_zero: bool
    group_w_free: bool
    effect_coding: bool | Collection[str]
    group_equal: Collection[str]
    group_partial: Collection[str]
    thresholds: Mapping[str, int]
    parameterization: str
    variable_order: Collection[str]


class Settings(NamedTuple):
    """The options after checking. The defaults are those of `sem`."""

    meanstructure: bool = False
    int_ov_free: bool = True
    int_lv_free: bool = False
    auto_fix_first: bool = True
    auto_fix_single: bool = True
    auto_var: bool = True
    auto_cov_lv_x: bool = True
    auto_cov_y: bool = True
    auto_th: bool = True
    auto_delta: bool = True
    std_lv: bool = False
    orthogonal: bool = False
    orthogonal_x: bool = False
    orthogonal_y: bool = False
    fixed_x: bool = True
    conditional_x: bool = False
    marker_int_zero: bool = False
    effect_coding: frozenset[str] = frozenset()
    group_equal: frozenset[str] = frozenset()
    group_partial: tuple[str, ...] = ()
    thresholds: Mapping[str, int] = MappingProxyType({})
    parameterization: str = "delta"
    auto_cov_x: bool = False
    variable_order: tuple[str, ...] = ()
    group_w_free: bool = False


_SEM = {
    name: on
    for name, on in Settings._field_defaults.items()
    if name.startswith(("int_", "auto_")) and name != "auto_cov_x"  # no call sets that one
}

CALL_DEFAULTS: Mapping[str, Mapping[str, bool]] = MappingProxyType(
    {
        "cfa": MappingProxyType(_SEM),
        "sem": MappingProxyType(_SEM),
        "growth": MappingProxyType(_SEM | {"int_ov_free": False, "int_lv_free": True, "meanstructure": True}),
        "lavaan": MappingProxyType(dict.fromkeys(_SEM, False)),
    }
)

_RESHAPING = (
    *("std_lv", "orthogonal", "orthogonal_x", "orthogonal_y"),
    *("auto_cov_x", "marker_int_zero", "effect_coding", "group_equal", "group_partial"),
)
_EFFECT_CODING = ("loadings", "intercepts")
_GROUP_EQUAL = (
    "loadings",
    "intercepts",
    "means",
    "thresholds",
    "regressions",
    "residuals",
    "residual.covariances",
    "lv.variances",
    "lv.covariances",
    "composite.loadings",
    "composite.weights",
)


def checked(options: Mapping[str, object]) -> Settings:
    """The settings for these options. A bad name or value is a ValueError."""
    settings = Settings._make(
        (Settings._field_defaults | {k: _value(k, v) for k, v in options.items()}).values()
    )
    if settings.conditional_x and not settings.fixed_x:
        raise ValueError("conditional_x=True needs fixed_x=True")
    if settings.conditional_x and settings.auto_cov_x:
        raise ValueError("auto_cov_x needs conditional_x=False")
    if settings.std_lv and "loadings" in settings.effect_coding:
        raise ValueError("std_lv and effect_coding both set the factors' scales; choose one")
    if settings.marker_int_zero and (settings.std_lv or settings.effect_coding):
        raise ValueError("marker_int_zero needs markers, so it does not go with std_lv or effect_coding")
    return settings


def without_defaults(settings: Settings) -> Settings:
    """The settings for a model that states every parameter, which is thus the same under every call."""
    for name in _RESHAPING:
        if getattr(settings, name):
            raise ValueError(f"{name} cannot change a parameter table; edit its rows, or give model syntax")
    return settings._replace(**_SEM)


def _value(name: str, value: object) -> object:
    if name not in Settings._fields:
        raise ValueError(f"unknown option '{name}'{suggestion(name, Settings._fields)}")
    if isinstance(Settings._field_defaults[name], bool):
        if value not in (True, False):
            raise ValueError(f"{name} must be True or False, not {value!r}")
        return bool(value)
    if name == "thresholds":
        return _threshold_counts(value)
    if name in ("group_partial", "variable_order"):
        return _strings(name, value)
    if name == "parameterization":
        return _choice(name, str(value), ("delta", "theta"))
    if name == "effect_coding":
        words = (_EFFECT_CODING if value else ()) if isinstance(value, bool) else _strings(name, value)
        return frozenset(_choice(name, word, _EFFECT_CODING) for word in words)
    kinds = {_choice(name, word, (*_GROUP_EQUAL, "all", "none")) for word in _strings(name, value)}
    return frozenset(_GROUP_EQUAL if "all" in kinds else kinds - {"none"})


def _strings(name: str, value: object) -> tuple[str, ...]:
    items = () if value is None else (value,) if isinstance(value, str) else value
    if not isinstance(items, Collection) or not all(isinstance(item, str) for item in items):
        raise ValueError(f"{name} must be a list of strings, not {value!r}")
    return tuple(item for item in items if item)


def _choice(name: str, word: str, choices: tuple[str, ...]) -> str:
    choice = word.strip().lower().replace("_", ".")
    if choice not in choices:
        mend = suggestion(word, choices) or f"; choose from {', '.join(choices)}"
        if "," in word:
            mend = f"; give a list: {[part.strip() for part in word.split(',')]}"
        raise ValueError(f"{name}= cannot be '{word}'{mend}")
    return choice


def _threshold_counts(value: object) -> dict[str, int]:
    if not isinstance(value, Mapping | None):
        raise ValueError("thresholds must map each ordinal variable to its number of thresholds")
    counts = dict(value or {})
    for name, count in counts.items():
        if count not in range(1, 1000):
            raise ValueError(f"'{name}' must have from 1 to 999 thresholds, not {count!r}")
    return {name: int(count) for name, count in counts.items()}
