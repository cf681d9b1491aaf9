"""From a model, data and options to what is fitted."""

from typing import cast

from lavaan_syntax import Model
from pysemrobust.errors import ModelError, OptionError
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.levels import refuse_for_levels
from pysemrobust.problem.assembly import Problem
from pysemrobust.problem.panel import from_panel
from pysemrobust.problem.rewriting.composites import as_regressions
from pysemrobust.problem.rewriting.search import with_constraints
from pysemrobust.problem.rewriting.unrotated import as_confirmatory
from pysemrobust.problem.rows import from_rows

__all__ = ["Problem", "prepare"]


def prepare(call: str, model: Model, data: object, options: FitOptions) -> Problem:
    """Check the model, the data and the options against each other, and compute the sample's moments."""
    if (data is None) == ("sample_cov" not in options):
        raise OptionError("Give either the data, or sample_cov= and sample_nobs=.")
    model, options = as_regressions(*with_constraints(model, options))
    model, options = as_confirmatory(model, options)
    for feature in model.unsupported:
        raise ModelError(f"Models with {feature} can be read but not fitted. Use lavaan for this one.")
    if not model.observed:
        raise ModelError("The model has no observed variables.")
    if model.has_levels:
        refuse_for_levels(options)
    reading = cast(ReadOptions, {k: v for k, v in options.items() if k in ReadOptions.__annotations__})
    if data is None:
        from pysemrobust.problem.moments import from_moments

        return from_moments(call, model, options, reading)
    build = from_panel if "subject" in options else from_rows
    return build(call, model, open_source(data, **reading), options)
