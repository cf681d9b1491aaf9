"""Time pysemrobust, lavaan, semopy and the bare arithmetic: python validation/benchmark/run.py [WORKLOAD ...]

Each side runs in a process of its own, on one BLAS thread, with the data in memory. It needs Linux, and R
with lavaan and jsonlite. semopy is timed if it is installed.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
from workloads import WORKLOADS, build

HERE = Path(__file__).parent
MEASURES = ("chisq", "df", "chisq.scaled", "cfi", "cfi.robust", "rmsea", "rmsea.robust", "srmr")
#: semopy has no scaled tests, equality across groups, robust FIML, ordinal errors, levels or rotation.
SEMOPY = ("small", "wide", "very-wide")
ARITHMETIC = ("small", "wide", "very-wide")
ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
#: The seconds after which semopy is given up.
PATIENCE = 60


def disagreement(ours: dict[str, Any], theirs: dict[str, Any], *, bootstrap: bool) -> str:
    """What differs by more than lavaan's own convergence allows, or "". Bootstrap draws differ by chance."""
    tables = [pd.DataFrame({"group": 1, "level": 1} | side["estimates"]) for side in (ours, theirs)]
    both = tables[0].merge(tables[1], on=["lhs", "op", "rhs", "group", "level"], suffixes=("", "_r"))
    free = both[both["se_r"] > 0]
    faults = {
        "rows": len(both) != len(tables[1]),
        "estimates": not ((free["est"] - free["est_r"]).abs() < 0.01 * free["se_r"]).all(),
        "standard errors": not ((free["se"] / free["se_r"] - 1).abs() < (0.25 if bootstrap else 2e-3)).all(),
    }
    for name in MEASURES:
        if (wanted := theirs["measures"].get(name)) is not None:
            faults[name] = not abs(ours["measures"][name] - wanted) <= 2e-4 * (1 + abs(wanted))
    return ", ".join(name for name, fault in faults.items() if fault)


def compare(name: str) -> tuple[str, bool]:
    workload = WORKLOADS[name]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        model, data = build(workload)
        data.to_csv(folder / "data.csv", index=False)
        (folder / "model.lav").write_text(model)
        (folder / "options.json").write_text(json.dumps(workload.options))
        sides = {"ours": timed(folder, "ours"), "lavaan": timed(folder, "lavaan")}
        if name in ARITHMETIC:
            sides["arithmetic"] = timed(folder, "arithmetic")
        if name in SEMOPY and find_spec("semopy"):
            sides["semopy"] = timed(folder, "semopy")
    ours, theirs = sides["ours"], sides["lavaan"]
    differs = disagreement(ours, theirs, bootstrap="bootstrap" in workload.options)
    if "arithmetic" in sides:
        statistics = [sides[side]["measures"]["chisq.scaled"] for side in ("ours", "arithmetic")]
        differs += "" if math.isclose(*statistics, rel_tol=1e-5) else " the bare arithmetic"
    seconds = {
        side: f"{own['seconds']:.3g} s" if own else f"over {PATIENCE} s" for side, own in sides.items()
    }
    cells = [
        name,
        *(seconds.get(side, "") for side in ("lavaan", "semopy", "arithmetic", "ours")),
        f"{theirs['seconds'] / ours['seconds']:.0f}",
        str(workload.target),
        f"{theirs['megabytes']:,.0f} MB",
        f"{ours['megabytes']:,.0f} MB",
        f"NO: {differs}" if differs else "yes",
    ]
    return f"| {' | '.join(cells)} |", not differs


def timed(folder: Path, side: str) -> dict[str, Any]:
    command = (
        ["Rscript", HERE / "measure.R", folder]
        if side == "lavaan"
        else [sys.executable, HERE / "measure.py", folder, side]
    )
    try:
        subprocess.run(command, check=True, env=ONE_THREAD, timeout=PATIENCE if side == "semopy" else None)
    except subprocess.TimeoutExpired:
        return {}
    return json.loads((folder / f"{side}.json").read_text())


def main(names: list[str]) -> int:
    if unknown := set(names) - set(WORKLOADS):
        sys.exit(f"Unknown workload {', '.join(unknown)}. Choose from {', '.join(WORKLOADS)}.")
    print(
        "| workload | lavaan | semopy | arithmetic | ours | times faster | target | its peak | ours | agree |"
    )
    print("| --- " * 10 + "|")
    agreed = True
    for name in names or WORKLOADS:
        line, same = compare(name)
        print(line, flush=True)
        agreed &= same
    return not agreed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
