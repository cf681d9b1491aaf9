"""How time and memory grow, and what a cap on memory does: python validation/benchmark/growth.py [JOB ...]

Each job runs in a process of its own. It needs Linux, and no R.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measure import median_seconds, peak_megabytes
from workloads import INVARIANT, ORDINAL, WORKLOADS, Workload, build

import pysemrobust as psr

MLM, FIML = {"estimator": "MLM"}, {"estimator": "MLR", "missing": "fiml"}
LEVELS, EFA = WORKLOADS["levels"].options, WORKLOADS["efa"].options
SAM = {"sam_method": "local"}
DRAWS = {"se": "bootstrap", "bootstrap": 200}


class Job(NamedTuple):
    """What grows, its two sizes, and the workload at a size."""

    name: str
    sizes: tuple[int, int]
    workload: Callable[[int], Workload]


JOBS = {
    "rows": Job(
        "MLR: rows of 20 variables", (100_000, 1_000_000), lambda n: Workload(4, 5, n, {"estimator": "MLR"})
    ),
    "variables": Job("MLM: variables, 5,000 rows", (120, 360), lambda p: Workload(p // 10, 10, 5000, MLM)),
    "clusters": Job(
        "clusters of 10 rows", (10_000, 100_000), lambda n: Workload(4, 5, 10 * n, {"cluster": "unit"})
    ),
    "subjects": Job(
        "subjects over 20 waves",
        (10_000, 100_000),
        lambda n: Workload(2, 3, 20 * n, {"subject": "unit", **INVARIANT}),
    ),
    "groups": Job(
        "groups of 100 rows, standardised too", (40, 400), lambda n: Workload(4, 5, 100 * n, MLM | INVARIANT)
    ),
    "bound": Job(
        "the same with a bound in each", (40, 400), lambda n: Workload(4, 5, 100 * n, MLM | INVARIANT)
    ),
    "small-sample": Job(
        "`small_sample`: rows of 20 variables",
        (10_000, 100_000),
        lambda n: Workload(4, 5, n, MLM | {"small_sample": True}),
    ),
    "bootstrap-rows": Job("200 draws: rows of 9 variables", (300, 3_000), lambda n: Workload(3, 3, n, DRAWS)),
    "bootstrap-variables": Job(
        "200 draws: variables, 300 rows", (9, 27), lambda p: Workload(3, p // 3, 300, DRAWS)
    ),
    "fiml-rows": Job("FIML, MLR: rows of 30 variables", (2_000, 20_000), lambda n: Workload(5, 6, n, FIML)),
    "fiml-variables": Job(
        "FIML, MLR: variables, 2,000 rows", (30, 90), lambda p: Workload(p // 6, 6, 2000, FIML)
    ),
    "fiml-wide": Job(
        "FIML, ML: variables, 2,000 rows",
        (100, 300),
        lambda p: Workload(p // 10, 10, 2000, {"missing": "fiml"}),
    ),
    "ordinal-rows": Job("WLSMV: rows of 30 items", (2_000, 20_000), lambda n: Workload(5, 6, n, ORDINAL)),
    "ordinal-variables": Job(
        "WLSMV: items, 2,000 rows", (30, 90), lambda p: Workload(p // 6, 6, 2000, ORDINAL)
    ),
    "ordinal-groups": Job(
        "WLSMV: groups of 500 rows, 12 items",
        (4, 40),
        lambda n: Workload(3, 4, 500 * n, ORDINAL | {"group": "g"}),
    ),
    "levels-rows": Job(
        "two levels: rows, 20 to a cluster", (100_000, 1_000_000), lambda n: Workload(3, 4, n, LEVELS)
    ),
    "levels-variables": Job(
        "two levels: variables, 10,000 rows", (12, 36), lambda p: Workload(p // 4, 4, 10_000, LEVELS)
    ),
    "efa-rows": Job("EFA: rows of 30 variables", (2_000, 20_000), lambda n: Workload(5, 6, n, EFA)),
    "efa-variables": Job("EFA of 5 factors: variables", (30, 90), lambda p: Workload(5, p // 5, 2000, EFA)),
    "composite-rows": Job(
        "a composite, MLM: rows of 30 variables", (2_000, 20_000), lambda n: Workload(5, 6, n, MLM)
    ),
    "composite-variables": Job(
        "a composite, MLM: variables, 2,000 rows", (30, 90), lambda p: Workload(p // 6, 6, 2000, MLM)
    ),
    "sam-rows": Job("`sam`: rows of 30 variables", (2_000, 20_000), lambda n: Workload(5, 6, n, SAM)),
    "sam-variables": Job("`sam`: variables, 2,000 rows", (30, 90), lambda p: Workload(p // 6, 6, 2000, SAM)),
    "ordinal-levels-rows": Job(
        "two levels, WLSMV: rows of 6 items", (4_000, 40_000), lambda n: Workload(2, 3, n, LEVELS | ORDINAL)
    ),
    "ordinal-levels-variables": Job(
        "two levels, WLSMV: items, 4,000 rows", (6, 18), lambda p: Workload(p // 3, 3, 4000, LEVELS | ORDINAL)
    ),
}
CAPPED_ROWS, CAP_MEGABYTES = 4_000_000, 500


def problem(job: str, size: int) -> tuple[str, pd.DataFrame, dict[str, Any]]:
    workload = JOBS[job].workload(size)
    model, data = build(workload, groups=20 if job == "subjects" else size, clusters=workload.rows // 20)
    data["unit"] = np.arange(len(data)) // (20 if job == "subjects" else 10)
    if job == "subjects":
        data = data.sample(frac=0.8, random_state=0)  # subjects come and go, and rows are in no order
    if job.startswith("composite"):
        model = model.replace("f1 =~", "f1 <~")
    if job.startswith("sam"):
        model += "\n".join(f"f{k + 1} ~ f{k}" for k in range(1, workload.factors))
    return model + ("x1 ~~ lower(0.36)*x1" if job == "bound" else ""), data, workload.options


def whole_fit(model: str, data: object, options: dict[str, Any]) -> float:
    fit = (psr.sam if "sam_method" in options else psr.cfa)(model, data, **options)
    fit.parameter_estimates()
    if "group_equal" in options:
        fit.standardized_solution()
    return float(fit.fit_measures().get("chisq.scaled", np.nan))


def measure(job: str, size: int) -> dict[str, float]:
    """The time of a fit, and the process's peak, with the interpreter and the data."""
    arguments = problem(job, size)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak of making the data
    return {"seconds": median_seconds(lambda: whole_fit(*arguments)), "megabytes": peak_megabytes()}


def fit_file(path: str, cap: int) -> dict[str, float]:
    if cap:
        resource.setrlimit(resource.RLIMIT_DATA, (cap * 2**20,) * 2)
    start = time.perf_counter()
    statistic = whole_fit(build(Workload(4, 5, 1, {}))[0], path, {"estimator": "MLM"})
    return {"seconds": time.perf_counter() - start, "megabytes": peak_megabytes(), "chisq": statistic}


def apart(*arguments: object) -> dict[str, float]:
    command = [sys.executable, __file__, "--alone", json.dumps(arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def capped() -> None:
    """Fit files that are larger than the memory that the process may use."""
    import pyreadstat

    data = pd.concat(build(Workload(4, 5, CAPPED_ROWS // 8, {}), seed=seed)[1] for seed in range(8))
    writers = {
        "dta": lambda path: data.to_stata(path, write_index=False),
        "sav": lambda path: pyreadstat.write_sav(data, path),
        "csv": lambda path: data.to_csv(path, index=False),
        "parquet": lambda path: data.to_parquet(path, index=False, row_group_size=100_000),
    }
    print(f"\nScaled chi-square of the {CAPPED_ROWS:,} rows in memory:", end=" ")
    print(f"{whole_fit(build(Workload(4, 5, 1, {}))[0], data, {'estimator': 'MLM'}):.6f}\n")
    print(
        f"| file | size | time under a cap of {CAP_MEGABYTES} MB | peak | scaled chi-square "
        f"|\n{'| --- ' * 5}|"
    )
    for suffix, write in writers.items():
        with tempfile.TemporaryDirectory() as folder:
            write(path := f"{folder}/data.{suffix}")
            found, size = apart("file", path, CAP_MEGABYTES), Path(path).stat().st_size / 2**20
        cells = f"{found['seconds']:.1f} s | {found['megabytes']:.0f} MB | {found['chisq']:.6f}"
        print(f"| .{suffix} | {size:.0f} MB | {cells} |", flush=True)


def small_sample_cost() -> None:
    print("\n| workload | units | plain | `small_sample=True` | ratio |\n" + "| --- " * 5 + "|")
    for name, clusters in product(("small", "wide"), (0, 15, 100)):
        model, data = build(WORKLOADS[name])
        data["unit"] = data.index % max(clusters, 1)
        options = MLM | ({"cluster": "unit"} if clusters else {})
        plain, small = (
            median_seconds(partial(whole_fit, model, data, options | {"small_sample": asked}))
            for asked in (False, True)
        )
        units = f"{clusters} clusters" if clusters else f"{len(data):,} cases"
        print(f"| {name} | {units} | {plain:.3g} s | {small:.3g} s | {small / plain:.1f} |", flush=True)


def start_up() -> None:
    examples = Path(__file__).parents[2] / "examples"
    commands = {
        "importing numpy, pandas and scipy.linalg": ["-c", "import numpy, pandas, scipy.linalg"],
        "pysemrobust --help": ["-m", "pysemrobust", "--help"],
        "a small MLM fit": [
            *("-m", "pysemrobust", "fit", examples / "holzinger.lav", examples / "holzinger.dta"),
            *("--estimator", "MLM"),
        ],
    }
    print("\n| command | time |\n| --- | --- |")
    for name, arguments in commands.items():
        command = [sys.executable, *arguments]
        seconds = median_seconds(
            lambda c=command: subprocess.run(c, check=True, capture_output=True), time.perf_counter
        )
        print(f"| {name} | {seconds:.2f} s |")


def main(jobs: list[str]) -> None:
    if JOBS.keys() & jobs:
        print("| what grows | from | to | time | ratio | peak | ratio |\n" + "| --- " * 7 + "|")
    for job in (job for job in jobs if job in JOBS):
        name, sizes, _ = JOBS[job]
        small, large = (apart(job, size) for size in sizes)
        cells = [name, *(f"{size:,}" for size in sizes)]
        for key, form in (("seconds", "{:.3g} → {:.3g} s"), ("megabytes", "{:,.0f} → {:,.0f} MB")):
            cells += [form.format(small[key], large[key]), f"{large[key] / small[key]:.1f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    if "small-sample-cost" in jobs:
        small_sample_cost()
    if "capped" in jobs:
        capped()
    if "start-up" in jobs:
        start_up()


if __name__ == "__main__":
    warnings.simplefilter("ignore", psr.SemWarning)
    if sys.argv[1:2] == ["--alone"]:
        job, *rest = json.loads(sys.argv[2])
        print(json.dumps(fit_file(*rest) if job == "file" else measure(job, *rest)))
    else:
        main(sys.argv[1:] or [*JOBS, "small-sample-cost", "capped", "start-up"])
