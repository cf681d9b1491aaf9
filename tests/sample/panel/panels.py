"""Seeded panels with a known change, from which subjects leave."""

import numpy as np
import pandas as pd
from scipy.special import expit

WAVES = {"group": "wave", "subject": "id", "group_equal": ["loadings", "intercepts"]}
STEP = 0.15


def model(waves=2, more=""):
    means = ", ".join(f"m{wave}" for wave in range(waves))
    return f"f =~ a + load*b + c; a ~ 0*1; f ~ c({means})*1; change := m{waves - 1} - m0; {more}"


def panel(subjects=300, selection=0.8, waves=2, *, seed=1, late=0.0, returns=0.0):
    """The factor rises by STEP a wave. Presence depends on the mean of the items last observed.

    A share `late` enters at the second wave, and about a share `returns` of the absent come back in each.
    `x` is a constant covariate, `z` one that changes, and `w` a sampling weight.
    """
    rng = np.random.default_rng(seed)
    x, school, weight = rng.normal(size=subjects), np.arange(subjects) % 30, rng.uniform(0.5, 2, subjects)
    own, last, rows = rng.normal(size=subjects), np.zeros(subjects), []
    present = entered = rng.random(subjects) >= late
    for wave in range(waves):
        own = 0.8 * own + 0.6 * rng.normal(size=subjects)
        z = 0.5 * x + rng.normal(size=subjects)
        f = own + 0.3 * x + 0.2 * z + STEP * wave
        y = np.outer(f, [1, 0.8, 0.9]) + 0.6 * rng.normal(size=(subjects, 3))
        frame = pd.DataFrame(y, columns=list("abc")).assign(id=np.arange(subjects), wave=2020 + wave)
        rows.append(frame.assign(x=x, z=z, w=weight, school=school, region=school % 3)[present])
        last = np.where(present, y.mean(axis=1), last)
        chance = np.where(present, expit(1 + selection * last), 2 * returns * expit(selection * last))
        present, entered = ~entered | (rng.random(subjects) < chance), np.ones(subjects, dtype=bool)
    return pd.concat(rows, ignore_index=True)


def row(fit, label):
    table = fit.parameter_estimates()
    return table[table["label"] == label].iloc[0]
