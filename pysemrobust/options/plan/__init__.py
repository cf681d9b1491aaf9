"""An estimator's name and the other options, resolved once into independent choices."""

from pysemrobust.options.plan.choices import DESIGN_OPTIONS, SATORRA_TESTS, SCALED_TESTS, YUAN_TESTS, Plan
from pysemrobust.options.plan.resolution import missing_treatment, resolve

__all__ = [
    "DESIGN_OPTIONS",
    "SATORRA_TESTS",
    "SCALED_TESTS",
    "YUAN_TESTS",
    "Plan",
    "missing_treatment",
    "resolve",
]
