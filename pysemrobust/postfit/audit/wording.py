"""An audit's table in a newcomer's words: what to report, why, and each parameter once."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pysemrobust.errors import listed

CHI_SQUARE = "the chi-square"
_ORDINARY = "the ordinary ones, which assume normal data and independent rows,"


def distinct(table: pd.DataFrame) -> pd.DataFrame:
    """The estimated rows, with those that are held equal as one. `parameter` and `where` name them."""
    table = table[table["se_standard"] > 0]
    if "same_as" not in table:  # The first release stored neither column.
        first = table.index.to_series().groupby([table[name] for name in ("lhs", "op", "rhs", "est")])
        numbers = table["group"].map(lambda group: str(group) if group and table["group"].max() > 1 else "")
        table = table.assign(same_as=first.transform("min"), group_label=numbers)
    labels = set(table["group_label"]) - {""}
    names: dict[int, dict[str, None]] = {}
    places: dict[int, dict[str, None]] = {}
    for record in table.to_dict("records"):
        names.setdefault(record["same_as"], {})[_name(record)] = None
        places.setdefault(record["same_as"], {})[record["group_label"]] = None
    shown = table.drop_duplicates("same_as")
    return shown.assign(
        parameter=[" = ".join(names[row]) for row in shown["same_as"]],
        where=[
            "all" if len(labels) > 1 and labels == set(places[row]) else ", ".join(places[row])
            for row in shown["same_as"]
        ],
    )


def _name(record: Mapping[Any, Any]) -> str:
    if record["op"] == ":=":
        return str(record["lhs"])
    return (
        f"{record['lhs']} ~ 1" if record["op"] == "~1" else f"{record['lhs']} {record['op']} {record['rhs']}"
    )


def verdicts(rows: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Whether each row's ordinary error can be used, and the reasons that these cite by number."""
    reasons = list(dict.fromkeys(rows.loc[~rows["guaranteed"], "reason"]))
    found = [
        f"no ({reasons.index(reason) + 1})" if not sure else "no: they differ" if gap else "yes"
        for sure, gap, reason in zip(rows["guaranteed"], rows["gap"], rows["reason"], strict=True)
    ]
    return found, reasons


def advice(rows: pd.DataFrame, *, test_holds: bool, test_differs: bool, obstacle: str, test: str) -> str:
    """What to report of these `distinct` rows, and why. `test` is the scaled one in words, or ""."""
    count, holding = len(rows), int(rows["guaranteed"].sum())
    if rows["se_robust"].isna().all():
        unsafe = [f"{count - holding} of the {count} standard errors"] if holding < count else []
        unsafe += [] if test_holds else [CHI_SQUARE]
        if not unsafe:
            return (
                "Report the ordinary standard errors and chi-square: in this model they need no normal data."
            )
        return (
            f"Report the ordinary results only if the data are close to normal: {' and '.join(unsafe)} "
            "may be wrong otherwise. Robust results need the rows of the data, in place of sample_cov=."
        )
    robust = "Report the robust standard errors" + (f" and {test}." if test else ".")
    if obstacle:
        return f"{robust} {obstacle}"
    if rows["gap"].any():
        return f"{robust} {_disagreement(rows)}"
    if test_differs:
        return (
            f"{robust} The ordinary chi-square, which assumes normal data and independent rows, differs from "
            "it by more than chance, so the data go against what the ordinary results rest on."
        )
    if holding < count:
        which = f"{count - holding} of the {count}" if holding else f"all {count}"
        rest = f" For the other {holding} either will do." if holding else ""
        return f"{robust} For {which} parameters {_ORDINARY} can be wrong in data like these.{rest}"
    if not test_holds:
        return f"{robust} The ordinary standard errors would do as well, but not the ordinary chi-square."
    return "Report either the ordinary or the robust results: in this model neither needs normal data."


def _disagreement(rows: pd.DataFrame) -> str:
    apart = rows[rows["gap"]]
    ratios = apart["ratio"]
    sides = [
        f"{_span(own)} times too {side}"
        for side, own in (("small", ratios[ratios > 1]), ("large", 1 / ratios[ratios < 1]))
        if len(own)
    ]
    names = [
        name if where in ("", "all") else f"{name} in {where}"
        for name, where in zip(apart["parameter"], apart["where"], strict=True)
    ]
    return (
        f"For {len(apart)} of the {len(rows)} parameters ({listed(names, 3)}) {_ORDINARY} are "
        f"{' or '.join(sides)}, though the model alone would let them stand. So the data go against an "
        "assumption: the model may be wrong, or its residuals may spread more for some cases than for "
        "others, or persist over time."
    )


def _span(ratios: "pd.Series[float]") -> str:
    return " to ".join(dict.fromkeys(f"{value:.1f}" for value in (ratios.min(), ratios.max())))
