"""What the bootstrap's tests share."""

import numpy as np
import pandas as pd

from pysemrobust.api.fit import fitted_of
from pysemrobust.api.fitting import fit_model
from pysemrobust.core.threads import blas_threads
from pysemrobust.resampling.refits import Refitter
from pysemrobust.resampling.schemes import Bootstrap
from tests.samples import EXAMPLES, ITEMS

TWO = "visual =~ x1 + a*x2 + b*x3; textual =~ x4 + x5 + x6"


def pupils(kind="plain"):
    """Holzinger and Swineford's data: as they are, with "holes", or cut into "coarse" categories."""
    data = pd.read_csv(EXAMPLES / "holzinger.csv")
    number = np.arange(1, len(data) + 1)
    for j, item in enumerate(ITEMS[:6], 1):
        if kind == "holes":
            data.loc[j - 1 :: j + 6, item] = np.nan
        if kind == "coarse":
            data[item] = np.digitize(data[item], np.quantile(data[item], [0.3, 0.7], method="inverted_cdf"))
    return data.assign(w=1 + number % 5 / 2, room=number // 6, area=number // 30, pair=number // 12)


def fitted(model, data, **options):
    return fit_model("sem", model, data, options)


def fitter_of(fit, *, null=False, seed=1):
    own = fitted_of(fit)
    return Refitter(own.asymptotics, Bootstrap(own.problem.sample, own.plan, seed), null=null)


def fit_draws(fitter, draws):
    """The batch of some numbered draws, or of given counts, on one BLAS thread as in a task."""
    with blas_threads():
        if isinstance(draws, range):
            return fitter(draws)
        scheme = fitter.scheme
        return fitter.fit(scheme.of_copies(fitter.groups, draws, (scheme.sizes / scheme.taken)[scheme.pools]))


def reported(fit, batch, kind=None):
    """The rows of the fit's table in each draw of a batch."""
    table = fitted_of(fit).reported
    return table.of_cells(table.structure.split_cells(batch.cells), kind)
