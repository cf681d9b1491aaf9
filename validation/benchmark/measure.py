"""Time the workload saved in a folder: python measure.py FOLDER SIDE. It writes SIDE.json there.

A side is "ours", "semopy" or "arithmetic". Times are of the processor.
"""

import json
import re
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from arithmetic import scaled_statistic

import pysemrobust as psr


def peak_megabytes() -> float:
    """This process's largest resident size so far. It needs Linux."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def median_seconds(job: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    """One run if it takes 5 s or more; else the median of 3 more, or of 9 if it takes under 0.5 s."""

    def once() -> float:
        start = clock()
        job()
        return clock() - start

    first = once()
    return first if first >= 5 else statistics.median(once() for _ in range(9 if first < 0.5 else 3))


def ours(model: str, data: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
    fit = psr.cfa(model, data, **options)
    return {"estimates": fit.parameter_estimates(), "measures": fit.fit_measures()}


def semopy(model: str, data: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
    """Its nearest work: robust errors and the plain fit measures, for it has no scaled test."""
    import semopy

    fit = semopy.Model(model)
    fit.fit(data)
    fit.inspect(se_robust=True), semopy.calc_stats(fit)
    return {}


def arithmetic(model: str, data: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
    return {"measures": pd.Series({"chisq.scaled": scaled_statistic(data.to_numpy(), model.count("=~"))})}


def main(folder: Path, side: str) -> None:
    warnings.simplefilter("ignore")
    model, options = (folder / "model.lav").read_text(), json.loads((folder / "options.json").read_text())
    data, found = pd.read_csv(folder / "data.csv"), {}
    work = {"ours": ours, "semopy": semopy, "arithmetic": arithmetic}[side]
    if side != "arithmetic":
        work("f =~ x1 + x2 + x3", data.head(200), {"estimator": "MLM"})  # imports are no part of a fit
    result = {"seconds": median_seconds(lambda: found.update(work(model, data, options)))}
    result["megabytes"] = peak_megabytes()
    for name, table in found.items():
        result[name] = table.to_dict("list") if name == "estimates" else table.to_dict()
    (folder / f"{side}.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
