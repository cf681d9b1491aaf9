"""The parameter table of a fit, with the defaults that depend on the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lavaan_syntax import CALL_DEFAULTS, Model, ParameterTable, Variables, parameter_table
from lavaan_syntax.options import checked
from pysemrobust.core.arrays import Ints
from pysemrobust.core.memo import remembered
from pysemrobust.errors import ModelWarning, Note, OptionError, listed, notes_of, own_syntax_errors
from pysemrobust.options.checks import FitOptions, ModelOptions


def table_switches(
    call: str, model: Model, options: FitOptions, groups: int, *, means: bool, needed: bool, ordinal: bool
) -> dict[str, Any]:
    """The options of the parameter table. `means` is the default mean structure, unless one is `needed`."""
    given = {name: value for name, value in options.items() if name in ModelOptions.__annotations__}
    if (needed or call == "growth") and given.get("meanstructure") is False:
        raise OptionError(
            "meanstructure=False does not go with growth, FIML, ordinal data or augmented moments."
        )
    for name in ("group_equal", "group_partial"):
        if given.get(name) and groups == 1:
            mend = (
                f"{options['group']!r} gives only one."
                if "group" in options
                else "Name their column in group=."
            )
            raise OptionError(f"{name}= needs two or more groups. {mend}")
    conditional = ordinal and given.get("conditional_x", given.get("fixed_x", True))
    if given.get("conditional_x") and given.get("meanstructure") is False:
        raise OptionError("meanstructure=False does not go with conditional_x=True.")
    if ordinal and not conditional and given.get("fixed_x"):
        raise OptionError("With ordinal data, fixed_x=True needs conditional_x=True.")
    mimic, likelihood = options.get("mimic", "lavaan"), options.get("estimator", "ml").startswith("ml")
    likelihood = likelihood and not options.get("correlation")
    defaults: dict[str, Any] = {
        "meanstructure": needed or (model.has_intercepts if model.from_table else means),
        "conditional_x": conditional,
        "fixed_x": conditional if ordinal else likelihood and mimic in ("lavaan", "mplus"),
    }
    if ordinal:
        defaults["thresholds"] = {}  # until the rows are chosen, and their categories counted
        if model.has_levels:
            defaults["parameterization"] = "theta"
    if mimic == "mplus" and groups > 1 and not model.from_table:
        defaults["group_equal"] = ("loadings", *(["thresholds"] if ordinal else ["intercepts"] * means))
    return defaults | dict(CALL_DEFAULTS[call]) | given


def variable_order(options: FitOptions, columns: Sequence[str]) -> dict[str, Any]:
    """The switch that `ov_order` stands for."""
    return {"variable_order": tuple(columns)} if options.get("ov_order") == "data" else {}


def tabulate(model: Model, groups: int, switches: Mapping[str, Any]) -> ParameterTable:
    if switches.get("thresholds") == {}:
        # This table only tells the variables' roles, and lacks rows that group_partial may name.
        switches = {name: value for name, value in switches.items() if name != "group_partial"}
    others = dict(switches)
    counts = others.pop("thresholds", None)
    with own_syntax_errors():
        try:
            return _table(model, groups, None if counts is None else tuple(counts.items()), **others)
        except ValueError as error:
            if type(error) is not ValueError:
                raise
            raise OptionError(str(error) + "." * (not str(error).endswith("?"))) from None


@remembered
def _table(
    model: Model, /, groups: int, counts: tuple[tuple[str, int], ...] | None, **switches: Any
) -> ParameterTable:
    if counts is not None:
        switches["thresholds"] = dict(counts)
    return parameter_table(model, groups, **switches)


def equal_kinds(switches: Mapping[str, Any]) -> frozenset[str]:
    """What `group_equal` holds equal, in lavaan's spelling and with "all" written out."""
    return checked({"group_equal": switches.get("group_equal")}).group_equal


def group_variables(table: ParameterTable) -> list[Variables]:
    return [table.variables(g + 1) for g in range(table.groups)]


def covariate_positions(names: Sequence[str], variables: Variables) -> Ints:
    return np.array([j for j, name in enumerate(names) if name in variables.exogenous], dtype=np.intp)


def column_notes(model: Model, columns: Sequence[str]) -> list[Note]:
    """Names in the model that are also those of columns, and do not mean them."""
    notes = _label_notes(model, columns)
    if factors := [name for name in model.latent if name in columns and name not in model.observed]:
        notes.append(
            f"{listed(factors)} is the name of a factor and of a column of the data. Throughout the model it "
            "means the factor, and the column is not used. To use the column, rename the factor."
        )
    return notes_of(ModelWarning, notes)


def _label_notes(model: Model, columns: Sequence[str]) -> list[str]:
    """In R's own formulas x*z is an interaction; in a model it is a label."""
    labels = {
        (term.modifiers.label[0], term.rhs) for term in model.terms if term.op == "~" and term.modifiers.label
    }
    return [
        f"In {label}*{rhs}, {label!r} is a label, though the data have such a column. For an "
        f"interaction write {label} + {rhs} + {label}:{rhs}."
        for label, rhs in sorted(labels, key=str)
        if label in columns and label not in model.observed
    ]


def idle_notes(model: Model, options: FitOptions, table: ParameterTable) -> list[str]:
    """Options that lavaan accepts, but that have no effect here or a surprising one."""
    coding = options.get("effect_coding")
    idle = {
        "std_ov=True standardises within each group, so means and variances cannot be compared.": (
            options.get("std_ov") and table.groups > 1
        ),
        "meanstructure=False is overruled: the model has intercepts, or holds them equal.": (
            options.get("meanstructure") is False and table.meanstructure
        ),
        "The options on intercepts have no effect without meanstructure=True.": not table.meanstructure
        and (options.get("int_lv_free") or (isinstance(coding, tuple) and "intercepts" in coding)),
        "group_equal='thresholds' has no effect without ordinal variables.": (
            "thresholds" in (options.get("group_equal") or ()) and not any(row.op == "|" for row in table)
        ),
        "The options on rotation have no effect without an efa() block.": (
            any(name.startswith("rotation") for name in options) and not any(row.efa for row in table)
        ),
        "algorithm='pairwise' has no effect: the same criterion is minimised by gradient projection.": (
            options.get("rotation_args", {}).get("algorithm") == "pairwise"
        ),
        "marker_int_zero=True has no effect without a continuous marker and meanstructure=True.": (
            options.get("marker_int_zero")
            and not any(row.op == "~1" and row.free and row.lhs in model.latent for row in table)
        ),
        "group_partial= has no effect without group_equal=.": (
            options.get("group_partial") and "group_equal" not in options and options.get("mimic") != "mplus"
        ),
        "The options bring in means, and every intercept is fixed at zero. Add int_ov_free=True.": (
            table.meanstructure
            and not (model.has_intercepts or {"meanstructure", "int_ov_free"} & options.keys())
            and not any(row.free and row.op in ("~1", "|") for row in table)
        ),
    }
    return [note for note, found in idle.items() if found]
