"""The variables and values that the functions on effects are given."""

from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.core.checks import choice
from pysemrobust.errors import OptionError, suggest
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.rows import STANDARDIZATIONS
from pysemrobust.io.names import spelt_as
from pysemrobust.problem.nominal import Nominal, nominal_covariates
from pysemrobust.sample.levels.layout import plain_name


def standardization(given: object) -> str:
    """The kind that `standardized=` asks for, or ""."""
    if isinstance(given, bool | np.bool_):
        return "std.all" if given else ""
    try:
        return choice("standardized", given, STANDARDIZATIONS)
    except OptionError:
        kinds = ", ".join(STANDARDIZATIONS)
        raise OptionError(f"standardized= must be True or False, or one of {kinds}, not {given!r}.") from None


def nominals(fitted: FittedModel) -> Mapping[str, Nominal]:
    return nominal_covariates(fitted.problem.data)


def variable(fitted: FittedModel, role: str, name: object) -> str:
    """The model's spelling of a variable, of a part of a product, or of a nominal covariate."""
    names = [plain_name(name) for model in fitted.estimates.table.structure.groups for name in model.names]
    known = [*names, *(part for name in names for part in name.split(":")), *nominals(fitted)]
    if not isinstance(name, str):
        raise OptionError(f"{role}= takes the name of a variable, not {name!r}.")
    if (spelt := spelt_as(name, known)) not in known:
        raise OptionError(f"{role}= names {name!r}, which is not in the model.{suggest(name, known)}")
    return spelt


def variables(fitted: FittedModel, role: str, given: object) -> list[str] | None:
    """One name or several. A nominal covariate stands for its dummies."""
    if given is None:
        return None
    names = [variable(fitted, role, name) for name in several(given)]
    coded = nominals(fitted)
    return [each for name in names for each in (coded[name].dummies if name in coded else [name])]


def several(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def numbers(role: str, given: object) -> Floats:
    values = several(given)
    if not values or not all(isinstance(value, Real) and np.isfinite(float(value)) for value in values):
        raise OptionError(f"{role}= takes finite numbers, not {given!r}.")
    return np.array(values, dtype=float)


def held_values(fitted: FittedModel, role: str, given: object) -> dict[str, float]:
    """The value at which each of some variables is held. A nominal covariate's category sets its dummies."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise OptionError(f"{role}= takes a value for each variable, such as {{'age': 30}}, not {given!r}.")
    held, coded = dict[str, float](), nominals(fitted)
    for key, value in given.items():
        if (name := variable(fitted, role, key)) in coded:
            held |= coded[name].values_at(coded[name].position(value))
        elif len(found := numbers(role, value)) == 1:
            held[name] = float(found[0])
        else:
            raise OptionError(f"{role}= takes one value for {name!r}, not {value!r}.")
    return held
