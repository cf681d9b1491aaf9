"""The problem of a panel: its test of attrition, and the two remedies."""

from dataclasses import replace

from lavaan_syntax import Model
from pysemrobust.io.source import Source
from pysemrobust.options.checks import FitOptions
from pysemrobust.problem.assembly import Problem
from pysemrobust.problem.panel.joint import joined
from pysemrobust.problem.panel.options import options_by_wave, refuse_remedy
from pysemrobust.problem.panel.weights import weighted
from pysemrobust.problem.rows import from_rows
from pysemrobust.sample.panel.history import History
from pysemrobust.sample.panel.leaving import attrition_test


def from_panel(call: str, model: Model, source: Source, options: FitOptions) -> Problem:
    """For rows with `subject=`."""
    full = options.get("likelihood") == "full"
    problem = from_rows(call, model, source, options_by_wave(options) if full else options)
    refuse_remedy(problem, options)
    if problem.data is None:
        return problem
    history = History.of(problem.data, problem.sample)
    test = attrition_test(history)
    problem = replace(problem, options=options, attrition=test)
    if full:
        return joined(problem, history)
    if options.get("attrition") == "weights":
        return weighted(problem, history)
    return replace(problem, notes=(*problem.notes, test.warning())) if test and test.selective else problem
