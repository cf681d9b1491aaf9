"""The fit measures against a baseline model of the user's own."""

import numpy as np

from pysemrobust.errors import InferenceWarning, Note, issue
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.measures.catalogue import fit_measures
from pysemrobust.postfit.comparison.nesting import require_comparable
from pysemrobust.problem.results import OWN_BASELINE


def against(fitted: FittedModel, baseline: FittedModel) -> dict[str, float]:
    """The measures, with the tests of `baseline` in the place of the independence model's."""
    for each in (fitted, baseline):
        each.for_member(OWN_BASELINE)
    own = fitted.measures
    baseline.require_solution("baseline for the fit measures")
    require_comparable(fitted, baseline, "The fit and baseline_model=")
    if baseline.asymptotics.df <= own["df"]:
        text = (
            "baseline_model= has no more degrees of freedom than the model, so the CFI and TLI mean little. "
            "A baseline should be the more restricted of the two."
        )
        issue([Note(text, InferenceWarning)])
    with np.errstate(all="ignore"):
        return fit_measures(fitted.tests, baseline.tests)
