"""Print the tables of docs/small-samples.md.

python -m validation.calibration [--replications 500] [--jobs 2] [DESIGN ...]
"""

import argparse
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

import pysemrobust as psr
from pysemrobust.core.parallel import run_tasks
from validation.calibration.designs import DESIGNS, Design

#: The eigenvalue test that lavaan 0.7 recommends for small samples.
EIGENVALUES = "peba4_rls"


def pvalue(design: Design, data: pd.DataFrame, fit: psr.Fit, **extra: object) -> float:
    if not design.narrow:
        return float(fit.tests()["pvalue"].get("sign.flip", fit.tests()["pvalue"].iloc[1]))
    narrow = psr.sem(design.model, data, **design.options, **design.narrow, **extra)
    return float(psr.compare(fit, narrow)["pvalue"].iloc[-1]) if narrow.identified else np.nan


def replicate(name: str, task: tuple[int, bool]) -> dict[str, float]:
    """One sample's results; none if it has no solution. A wrong model needs no intervals."""
    (number, wrong), design = task, DESIGNS[name]
    data = design.draw(np.random.default_rng([number, wrong]), design.misfit * wrong)
    ours: dict[str, object] = {"test": "sign.flip"} if wrong or not design.truth else {"small_sample": True}
    found: dict[str, float] = {}
    with warnings.catch_warnings(action="ignore"):
        for method, extra in (("plain", {}), ("ours", ours)):
            try:
                fit = psr.sem(design.model, data, **design.options, **extra)
            except psr.DataError:
                return {}
            if not fit.identified:
                return {}
            rows = fit.parameter_estimates().set_index("label")
            for label, true in () if wrong else design.truth.items():
                found[f"{method} {label}"] = rows["ci_lower"][label] <= true <= rows["ci_upper"][label]
                found[f"{method} width {label}"] = rows["ci_upper"][label] - rows["ci_lower"][label]
            if design.misfit:
                found[f"{method} p"] = pvalue(design, data, fit, **extra)
        if design.misfit and not design.narrow and "cluster" not in design.options:
            with suppress(psr.OptionError):
                fit = psr.sem(design.model, data, **design.options, test=EIGENVALUES)
                found["eigenvalues p"] = fit.tests()["pvalue"].iloc[-1]
    return found


def percent(shares: "pd.Series[float] | None") -> str:
    return "" if shares is None else f"{100 * shares.astype(float).mean():.1f}"


def study(name: str, replications: int, jobs: int) -> tuple[str, str]:
    """A row of the table of coverage, and one of the table of tests."""
    design = DESIGNS[name]

    def run(count: int, wrong: bool) -> pd.DataFrame:
        tasks = [(number, wrong) for number in range(count)]
        found = run_tasks(partial(replicate, name), tasks, n_jobs=jobs, progress=False, description=name)
        return pd.DataFrame([each for each in found if each])

    true = run(replications, False)
    cells = [
        f"{percent(true[f'plain {label}'])}, **{percent(true[f'ours {label}'])}**"
        if label in design.truth
        else ""
        for label in ("loading", "path", "variance", "product")
    ]
    widths = [(true[f"ours width {label}"] / true[f"plain width {label}"]).median() for label in design.truth]
    coverage = f"| {name} | {' | '.join(cells)} | {np.mean(widths):.2f} |" if widths else ""
    if not design.misfit:
        return coverage, ""
    wrong = run(replications // 2, True)
    sizes = [
        percent(true[f"{each} p"].dropna() <= 0.05) if f"{each} p" in true else ""
        for each in ("plain", "eigenvalues", "ours")
    ]
    attainable = percent(wrong["plain p"] <= true["plain p"].quantile(0.05))
    powers = [
        percent(wrong[f"{each} p"] <= 0.05) if f"{each} p" in wrong else ""
        for each in ("eigenvalues", "ours")
    ]
    cells = [name, *sizes[:2], f"**{sizes[2]}**", attainable, powers[0], f"**{powers[1]}**"]
    return coverage, f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DESIGNS))
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    for name in given.names:
        coverage, tests = study(name, given.replications, given.jobs)
        print(f"coverage {coverage}\ntests    {tests}", flush=True)


if __name__ == "__main__":
    main()
