"""Samples that are given as moments, not as rows."""

from pysemrobust.sample.given.groups import Given, as_options, given_groups
from pysemrobust.sample.given.samples import given_correlations, given_ordinal, given_sample
from pysemrobust.sample.given.thresholds import thresholds_of

__all__ = [
    "Given",
    "as_options",
    "given_correlations",
    "given_groups",
    "given_ordinal",
    "given_sample",
    "thresholds_of",
]
