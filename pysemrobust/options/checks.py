"""The options of a fit, and the check of each on its own. `plan` checks them together."""

import os
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias, cast

import numpy as np

from lavaan_syntax.options import Switches
from pysemrobust.core.checks import choice
from pysemrobust.errors import OptionError, suggest
from pysemrobust.io.options import ReadOptions

Names: TypeAlias = str | Sequence[str]


class ModelOptions(Switches, total=False):
    """What the parameter table adds to the model's text. These are lavaan's, in snake case."""

    meanstructure: bool
    effect_coding: bool | Names
    group_equal: Names | None
    group_partial: Names | None
    parameterization: str


class FitOptions(ModelOptions, ReadOptions, total=False):
    """The options of `cfa`, `sem`, `growth` and `lavaan`. None and "default" mean not given."""

    estimator: str
    se: str
    test: Names
    information: str
    h1_information: str
    likelihood: str
    mimic: str
    moments: str
    missing: str
    ordered: bool | Names | None
    std_ov: bool
    group: str | None
    group_label: Sequence[object] | None
    cluster: str | None
    strata: str | None
    sampling_weights: str | None
    sampling_weights_normalization: str
    lonely_psu: str
    subject: str | None
    fixed_latent: Names | None
    normal: Names | None
    sample_cov: Any
    sample_mean: Any
    sample_nobs: int | Sequence[int] | None
    sample_cov_rescale: bool
    nacov: Any
    wls_v: Any
    bootstrap: int
    seed: int | None
    n_jobs: int | None
    progress: bool | None
    max_iterations: int
    chunk_rows: int | None


def _words(text: str, **aliases: str) -> dict[str, str]:
    return {word: word for word in text.split()} | {k.replace("_", "."): v for k, v in aliases.items()}


#: The values of each option that takes a word, with the other spellings that lavaan accepts.
CHOICES: Mapping[str, Mapping[str, str]] = {
    "estimator": _words(
        "ml mlm mlmv mlmvs mlr mlf gls wls uls ulsm ulsmv ulsmvs dwls wlsm wlsmv wlsmvs", adf="wls"
    ),
    "se": _words(
        "standard robust robust.sem robust.sem.nt robust.huber.white robust.cluster robust.cluster.sem "
        "robust.correlated robust.latent first.order bootstrap none",
        sandwich="robust.huber.white",
        robust_mlm="robust.sem",
        robust_mlr="robust.huber.white",
        boot="bootstrap",
    ),
    "test": _words(
        "standard satorra.bentler scaled.shifted mean.var.adjusted yuan.bentler yuan.bentler.mplus "
        "browne.residual.nt browne.residual.nt.model browne.residual.adf lisrel.c1 lisrel.c2.nt "
        "lisrel.c2.nnt lisrel.c3 bollen.stine none",
        sb="satorra.bentler",
        satterthwaite="mean.var.adjusted",
        yb="yuan.bentler",
        rls="browne.residual.nt.model",
        bootstrap="bollen.stine",
        boot="bollen.stine",
    ),
    "information": _words("expected observed first.order"),
    "h1_information": _words("structured unstructured"),
    "likelihood": _words("normal wishart partial"),
    "mimic": _words("lavaan mplus eqs lisrel"),
    "moments": _words("central augmented"),
    "missing": _words("listwise ml ml.x pairwise", fiml="ml", direct="ml", fiml_x="ml.x", direct_x="ml.x"),
    "parameterization": _words("delta theta"),
    "sampling_weights_normalization": _words("total group"),
    "lonely_psu": _words("fail adjust average certainty remove"),
}
_COLUMNS = ("group", "cluster", "strata", "sampling_weights", "subject")
_LISTS = ("group_equal", "group_partial", "fixed_latent", "normal", "ordered", "effect_coding")
_LEAST = {"bootstrap": 2, "seed": 0, "max_iterations": 1, "chunk_rows": 1}
_SWITCHES = {name for name, kind in FitOptions.__annotations__.items() if kind in (bool, bool | None)}
_ELSEWHERE = {
    "cluster_by": "cluster",
    "weights": "sampling_weights",
    "weight": "sampling_weights",
    "iseed": "seed",
    "ncpus": "n_jobs",
    "parallel": "n_jobs",
    "control": "max_iterations",
    "gamma": "nacov",
}


def checked_options(options: Mapping[str, object]) -> FitOptions:
    """The options that were given, each in its one spelling: words in lower case, lists as tuples."""
    given: dict[str, object] = {}
    for name, value in options.items():
        if name not in FitOptions.__annotations__:
            other = _ELSEWHERE.get(name.lower())
            mend = f" Did you mean {other!r}?" if other else suggest(name, FitOptions.__annotations__)
            if name in ("fit_measures", "standardized", "rsquare", "ci"):
                mend = " Give it to the fit's summary()."
            raise OptionError(f"Unknown option {name!r}.{mend}")
        takes_default = name in CHOICES or name in _SWITCHES
        if value is None or (takes_default and isinstance(value, str) and value.lower() == "default"):
            continue
        given[name] = _checked(name, value)
    return cast(FitOptions, given)


def _checked(name: str, value: object) -> object:
    truth = isinstance(value, bool | np.bool_)
    whole = isinstance(value, Integral) and not truth
    if name == "test":
        tests = tuple(choice(name, word, CHOICES[name]) for word in _names(name, value))
        return tests or ("standard",)
    if name in CHOICES:
        return choice(name, value, CHOICES[name])
    if truth and (name in _SWITCHES or name in ("ordered", "effect_coding")):
        return bool(value)
    if name in _SWITCHES:
        raise OptionError(f"{name}= must be True or False, not {value!r}.")
    if name in _LISTS:
        return _names(name, value)
    if name in _COLUMNS and not isinstance(value, str):
        raise OptionError(f"{name}= must be the name of one column, not {_brief(value)}.")
    if name in _LEAST and not (whole and cast(int, value) >= _LEAST[name]):
        raise OptionError(f"{name}= must be a whole number, {_LEAST[name]} or more, not {_brief(value)}.")
    if name == "n_jobs" and not (whole and value):
        raise OptionError(f"n_jobs= must be a number of processes, or -1 for all cores, not {_brief(value)}.")
    if name == "group_label":
        many = isinstance(value, Collection) and not isinstance(value, str | bytes | os.PathLike)
        return tuple(cast(Collection[object], value)) if many else (value,)
    return int(cast(int, value)) if whole else value


def _names(name: str, value: object) -> tuple[str, ...]:
    items = (value,) if isinstance(value, str) else value
    if not isinstance(items, Collection) or not all(isinstance(item, str) for item in items):
        raise OptionError(f"{name}= must be a list of names, not {_brief(value)}.")
    return tuple(dict.fromkeys(str(item) for item in items if item))


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) < 60 and "\n" not in text else f"a {type(value).__name__}"
