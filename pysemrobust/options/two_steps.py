"""The options of `sam`: their checks, and the one value that they resolve into."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from pysemrobust.core.option import is_whole, names, require
from pysemrobust.errors import OptionError, listed

#: The settings in each option that is a dict, with the words that each may be.
_SETTINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "local_options": {
        "m_method": ("ml", "gls", "uls"),
        "lambda_correction": (),
        "alpha_correction": (),
        "twolevel_method": ("h1",),
    },
    "mm_args": {"bounds": ("wide.zerovar", "none")},
    "struc_args": {"estimator": ("ml", "gls", "uls")},
}
OWN_OPTIONS = ("sam_method", "mm_list", *_SETTINGS)


@dataclass(frozen=True)
class Method:
    """How the two steps are taken. `mapping`, `definite` and `alpha` are those of a local second step."""

    name: str
    bounded: bool  # whether a block's residual variances stay at zero or above
    mapping: str  # the weight that turns indicators into scores
    definite: bool  # whether less error is taken out where all of it would leave impossible covariances
    alpha: int  # so many parts in N − 1 of the error are left in
    weight: str  # the second step's, unless that fits ordinal variables

    @property
    def local(self) -> bool:
        return self.name != "global"

    @property
    def corrected(self) -> bool:
        """Whether all the measurement error is to be taken out."""
        return self.name != "fsr" and not self.alpha


def measurement_blocks(name: str, value: Any) -> tuple[str, ...]:
    """Each block in the one spelling "a+b", from that or from a list of names."""
    blocks = (
        list(value.values()) if isinstance(value, Mapping) else [value] if isinstance(value, str) else value
    )
    require(name, value, isinstance(blocks, Collection) and len(blocks), "a list of blocks of factors")
    return tuple("+".join(names(name, block)).replace(" ", "") for block in blocks)


def step_settings(name: str, value: Any) -> dict[str, object]:
    """The check of `local_options=`, `mm_args=` and `struc_args=`: their names in snake case."""
    from pysemrobust.core.checks import choice, truth

    require(name, value, isinstance(value, Mapping), "a dict")
    known, checked = _SETTINGS[name], dict[str, object]()
    for given, each in value.items():
        key = str(given).lower().replace(".", "_")
        if key not in known:
            mend = " In a local fit, estimator= is the blocks' alone." if key == "estimator" else ""
            raise OptionError(f"{name}= takes only {listed(list(known))}, not {given!r}.{mend}")
        if key in checked:
            raise OptionError(f"{name}= gives {key} twice.")
        if key == "alpha_correction":
            require(key, each, is_whole(each, 0), "a whole number, 0 or more")
            checked[key] = int(each)
        else:
            checked[key] = choice(key, each, known[key]) if known[key] else truth(key, each)
    return checked


def resolve_method(options: Mapping[str, Any], *, ordinal: bool) -> Method:
    """As in lavaan, the scores of ordinal items are by default those of unweighted least squares."""
    name, local = options.get("sam_method", "local"), options.get("local_options", {})
    if name == "global" and local:
        raise OptionError("local_options= does not go with sam_method='global'.")
    if name in ("fsr", "cfsr") and local.get("m_method", "ml") != "ml":
        raise OptionError(f"sam_method={name!r} takes Bartlett's scores, so m_method can only be 'ML'.")
    if name == "fsr" and local.keys() & {"alpha_correction", "lambda_correction"}:
        raise OptionError("sam_method='fsr' corrects nothing. Leave the corrections out of local_options=.")
    return Method(
        name,
        bounded=options.get("mm_args", {}).get("bounds") != "none",
        mapping=local.get("m_method", "uls" if ordinal and name == "local" else "ml"),
        definite=local.get("lambda_correction", True),
        alpha=local.get("alpha_correction", 0),
        weight=options.get("struc_args", {}).get("estimator", "ml"),
    )
