"""What the command `efa` does."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pysemrobust.api.exploration.fitting import explore
from pysemrobust.api.exploration.result import CUTOFF, Exploration, summary_of
from pysemrobust.cli.console import DONE, NO_RESULT, warn
from pysemrobust.cli.flags import respell
from pysemrobust.cli.request import Listing, checked_request, document
from pysemrobust.cli.values import fit_options, items_of
from pysemrobust.errors import OptionError
from pysemrobust.report.exploration import plot_format


def efa(given: Mapping[str, Any]) -> int:
    request, cutoff = checked_request(given), given.get("cutoff", CUTOFF)
    if ("data" in given) == ("sample_cov" in given):
        raise OptionError("Name either the data file, or a matrix in --sample-cov.")
    if "scree" in given:
        plot_format(Path(given["scree"]).suffix)
    options = fit_options(given)
    items = items_of("ov_names", given["ov_names"]) if "ov_names" in given else None
    counts = _counts(given.get("nfactors", ["1"]))
    result = explore(given.get("data"), counts, items, "pos.var", options)
    try:
        forms = Listing("loadings", "Standardised Loadings", _loadings(result), "").forms(result.warnings)
        forms = forms._replace(
            text=lambda: str(summary_of(result, cutoff, respell)),
            json=lambda: document(result.warnings) | json.loads(result.to_json(cutoff=cutoff)),
        )
        if "scree" in given:
            result.scree_plot(given["scree"])
        request.deliver(forms)
    finally:
        for note in result.warnings:
            warn(note)
    return DONE if any(fit.identified for fit in result.fits.values()) else NO_RESULT


def _counts(texts: Sequence[str]) -> list[int]:
    """Numbers and ranges, as in 1,3 or 1:4."""
    counts: list[int] = []
    for word in items_of("nfactors", texts):
        found = re.fullmatch(r"(\d{1,4})(?:[-:](\d{1,4}))?", word)
        if found is None or not 1 <= int(found[1]) <= int(found[2] or found[1]):
            raise OptionError(
                f"--nfactors takes numbers from 1 or a rising range, such as 2,3 or 1:4, not {word!r}."
            )
        counts += range(int(found[1]), int(found[2] or found[1]) + 1)
    return counts


def _loadings(result: Exploration) -> pd.DataFrame:
    """Each solution's sorted loadings and communalities, one below the other."""
    tables = [
        result.loadings(count).assign(communality=result.communalities(count), nfactors=count).reset_index()
        for count, fit in reversed(list(result.fits.items()))
        if fit.identified
    ]
    rows = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["item", "nfactors"])
    rows = rows.sort_values("nfactors", kind="stable")
    return rows[["item", "nfactors", *rows.columns.drop(["item", "nfactors"])]]
