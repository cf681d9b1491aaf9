"""Bias and coverage of a change in a panel's factor mean, without a remedy for attrition and with each.

python validation/attrition_study.py [--replications 500] [DESIGN ...]
"""

import argparse
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

import pysemrobust as psr

STEP = 0.15
METHODS = {"partial": {}, "full": {"likelihood": "full"}, "weights": {"attrition": "weights"}}


@dataclass(frozen=True)
class Design:
    """`selection` is the slope of the log odds of staying on the mean of the items last observed."""

    subjects: int = 500
    waves: int = 3
    selection: float = 0.7
    skewed: bool = False
    late: float = 0.0  # the share that enters at the second wave
    returns: float = 0.0  # about the share of the absent that is back in a wave
    gaps: float = 0.0  # the share of the items' values that is missing, at random
    unseen: bool = False  # whether staying depends on the values of the next wave instead
    schools: int = 0
    options: dict = field(default_factory=dict)


DESIGNS = {
    "random": Design(selection=0, skewed=True),
    "selective": Design(),
    "skewed": Design(skewed=True),
    "five-waves": Design(waves=5, selection=0.5),
    "entry-return-gaps": Design(waves=4, late=0.25, returns=0.3, gaps=0.1, options={"missing": "fiml"}),
    "survey": Design(subjects=800, schools=50, options={"cluster": "school", "sampling_weights": "weight"}),
    "small": Design(subjects=80, options={"small_sample": True}),
    "unseen": Design(unseen=True),
}


def draw(design, rng):
    count = design.subjects

    def noise(*shape):
        return (rng.chisquare(4, shape) - 4) / 8**0.5 if design.skewed else rng.standard_normal(shape)

    school = np.arange(count) % max(design.schools, 1)
    shared = 0.4 * rng.standard_normal(design.schools)[school] if design.schools else 0.0
    frame = pd.DataFrame({"id": np.arange(count), "school": school, "weight": rng.uniform(0.5, 2, count)})
    factor, last, rows = noise(count), np.zeros(count), []
    present = entered = rng.random(count) >= design.late
    for wave in range(design.waves):
        factor = 0.8 * factor + 0.6 * noise(count) if wave else factor
        items = np.outer(factor + shared + STEP * wave, [1, 0.8, 0.9]) + 0.6 * noise(count, 3)
        if wave:
            logit = design.selection * (items.mean(axis=1) if design.unseen else last)
            chance = np.where(present, expit(1 + logit), 2 * design.returns * expit(logit))
            present, entered = ~entered | (rng.random(count) < chance), np.ones(count, dtype=bool)
        items[:, 1:][rng.random((count, 2)) < design.gaps] = np.nan
        last = np.where(present, np.nanmean(items, axis=1), last)
        rows.append(frame.assign(wave=wave, **dict(zip("abc", items.T, strict=True)))[present])
    return pd.concat(rows, ignore_index=True)


def study(design, replications):
    means = ", ".join(f"m{wave}" for wave in range(design.waves))
    model = f"f =~ a + b + c; a ~ 0*1; f ~ c({means})*1; change := m{design.waves - 1} - m0"
    options = {"group": "wave", "subject": "id", "group_equal": ["loadings", "intercepts"], **design.options}
    rng, true, records = np.random.default_rng(1), STEP * (design.waves - 1), []
    for _ in range(replications):
        data = draw(design, rng)
        for method, remedy in METHODS.items():
            try:
                fit = psr.cfa(model, data, **options, **remedy)
            except psr.DataError:
                continue
            if fit.identified:
                change = fit.parameter_estimates().iloc[-1]
                found = {
                    "bias": change["est"] - true,
                    "se": change["se"],
                    "coverage": change["ci_lower"] <= true <= change["ci_upper"],
                    "rejected": fit.fit_measures("pvalue.scaled").item() < 0.05,
                    "warned": any("attrition" in note for note in fit.warnings),
                }
                records.append({"method": method, **found})
    by_method = pd.DataFrame(records).groupby("method", sort=False)
    return by_method.mean().assign(sd=by_method["bias"].std(), fits=by_method.size())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DESIGNS))
    parser.add_argument("--replications", type=int, default=500)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", psr.SemWarning)
    for name in arguments.names:
        print(name, study(DESIGNS[name], arguments.replications).round(3), sep="\n", flush=True)


if __name__ == "__main__":
    main()
