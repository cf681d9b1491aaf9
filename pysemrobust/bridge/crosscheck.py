"""Refitting a model in lavaan, and comparing every number."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping

import pandas as pd

from pysemrobust.bridge import gaps
from pysemrobust.bridge.explanations import explained
from pysemrobust.bridge.gaps import Gap, reason_for
from pysemrobust.bridge.pairs import Pair, Pairing, difference_pairs
from pysemrobust.bridge.r.session import r_session
from pysemrobust.bridge.refit import Refit, warn
from pysemrobust.bridge.report import AGREES, COLUMNS, DIFFERS, EXPLAINED, NOT_COMPARED, CrossCheck
from pysemrobust.bridge.translation.standins import side_by_side
from pysemrobust.errors import OptionError, SemWarning
from pysemrobust.fitted import FittedModel

__all__ = ["CrossCheck", "check_against_lavaan"]

_RESTARTED = (
    "lavaan's own search ended at a higher value of the fit function. It was then started at this fit's "
    "estimates, and the results compared are those of the lower minimum that it found from there."
)
#: A standard error, in tolerances. A search that ends further off has gone elsewhere, often towards an
#: infinite value, and lavaan would take minutes over following it on.
_ELSEWHERE = 500


def check_against_lavaan(fitted: FittedModel, nested: FittedModel | None, method: str) -> CrossCheck:
    """One fit's results beside lavaan's; and with `nested`, the test of their difference by `method`."""
    fits = [side_by_side(each) for each in (fitted, nested) if each is not None]
    if not all(each.plan.do_fit for each in fits):
        raise OptionError("A fit with do_fit=False has no estimates to cross-check. Leave that option out.")
    with r_session() as session, warnings.catch_warnings():
        warnings.simplefilter("ignore", SemWarning)  # those of our own methods, which the user has not called
        refits = [Refit(session, each, draws=False) for each in fits]
        obstacle = next(filter(None, map(_obstacle, fits, refits)), "")
        table = _table([] if obstacle else _compared(list(map(_settled, fits, refits)), method))
    warned = list(dict.fromkeys(text for refit in refits for text in refit.warnings))
    warn(warned)
    ok, verdict = _verdict(table, session.lavaan_version, obstacle)
    notes = (*refits[0].call.notes, *_minima(table), *(f"R warned: {text}" for text in warned))
    return CrossCheck(ok, session.lavaan_version, verdict, table, tuple(dict.fromkeys(notes)))


def _obstacle(fitted: FittedModel, refit: Refit) -> str:
    """Why there is nothing to compare, or ""."""
    if not refit.converged:
        refit.retry()
    theirs = "converged" if refit.converged else "did not converge"
    if fitted.failure:
        return f"lavaan {theirs}, and this fit has no solution. {fitted.failure}"
    return "" if refit.converged else "lavaan did not converge."


def _settled(fitted: FittedModel, refit: Refit) -> Pairing:
    """Where lavaan stops short of the minimum or at another one, let it search further."""
    pairing = Pairing(fitted, refit)
    steerable = refit.call.function != "sam" and pairing.ask((gaps.ESTIMATE,), "converged") is not None
    if steerable and pairing.distance() > _ELSEWHERE and refit.restart(pairing.starting_values()):
        refit.call.notes.append(_RESTARTED)
    if steerable and pairing.distance() > 0.05:
        refit.polish()
        if pairing.distance() > 1:
            refit.retry()
            refit.polish()
        if pairing.distance() > 1 and refit.restart(pairing.starting_values()):
            refit.polish()
            refit.call.notes.append(_RESTARTED)
    refit.add_sandwich()
    refit.add_baseline()
    return pairing


def _compared(pairings: list[Pairing], method: str) -> Iterator[tuple[object, ...]]:
    first = pairings[0]
    pairs = [
        *first.pairs(),
        *(pair for other in pairings[1:] for pair in difference_pairs(first, other, method)),
    ]
    return _judged(pairs, first.gaps, explained(first, pairs))


def _minima(table: pd.DataFrame) -> list[str]:
    """Where the estimates differ, which side fits better."""
    differing = table[table["status"] == DIFFERS]
    stat = table[(table["quantity"] == "standard stat") & table["lavaan"].notna()]
    if (
        gaps.ESTIMATE not in set(differing["section"])
        or stat.empty
        or "standard df" in set(differing["quantity"])
    ):
        return []
    if stat["status"].iloc[0] == AGREES:
        return ["The two fit equally well. They may be one solution in two forms, as with a reversed factor."]
    lower = "lavaan" if stat["difference"].iloc[0] > 0 else "pysemrobust"
    return [f"The estimates differ, and {lower} reached the lower minimum. The other may be at a local one."]


def _judged(
    pairs: Iterable[Pair], missing: list[Gap], causes: Mapping[tuple[str, str], str]
) -> Iterator[tuple[object, ...]]:
    for section, name, given, found, tolerance in pairs:
        ours, theirs = (math.nan if value is None else value for value in (given, found))
        if not (math.isfinite(ours) or math.isfinite(theirs) or (given is None and found is None)):
            continue
        if note := reason_for(missing, section, name):
            if given is not None or found is None:
                yield section, name, ours, math.nan, math.nan, math.nan, NOT_COMPARED, note
            continue
        if abs(ours - theirs) <= tolerance:
            status = AGREES
        elif note := causes.get((section, name), ""):
            status = EXPLAINED
        else:
            status, note = _one_sided(section, given, found)
        yield section, name, ours, theirs, ours - theirs, tolerance, status, note


def _one_sided(section: str, ours: float | None, theirs: float | None) -> tuple[str, str]:
    """The status of values that do not agree. A missing parameter differs; a missing extra does not."""
    extra = section in (gaps.MEASURE, gaps.INDEX, gaps.CHANGE)
    if (theirs is None and extra) or (theirs is not None and not math.isfinite(theirs)):
        return NOT_COMPARED, "lavaan gives no value."
    if ours is None and extra:
        return NOT_COMPARED, "Only lavaan gives a value."
    return DIFFERS, ""


def _table(rows: Iterable[tuple[object, ...]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(COLUMNS)).astype(dict.fromkeys(COLUMNS[2:6], float))


def _verdict(table: pd.DataFrame, version: str, obstacle: str) -> tuple[bool, str]:
    counts = {
        status: int((table["status"] == status).sum())
        for status in (AGREES, DIFFERS, EXPLAINED, NOT_COMPARED)
    }
    compared = counts[AGREES] + counts[DIFFERS]
    words = {EXPLAINED: "with a known difference", NOT_COMPARED: "not compared"}
    rest = [f"{counts[status]} {text}" for status, text in words.items() if counts[status]]
    others = f" ({', '.join(rest)})" if rest else ""
    if counts[DIFFERS]:
        return (
            False,
            f"Disagrees with lavaan {version} on {counts[DIFFERS]} of {compared} quantities{others}.",
        )
    if not ((table["section"] == gaps.ESTIMATE) & (table["status"] == AGREES)).any():
        return False, f"Not checked against lavaan {version}: {obstacle or 'no estimate could be compared.'}"
    return True, f"Agrees with lavaan {version} on {compared} quantities{others}."
