"""Structural equation models from lavaan model files, with inference that survives non-normal data.

Names are imported when they are first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pysemrobust import _released
from pysemrobust._version import __version__ as __version__
from pysemrobust.errors import (
    AttritionWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    DroppedRowsWarning,
    EstimationError,
    ImproperSolutionWarning,
    InferenceWarning,
    ModelError,
    ModelSyntaxError,
    ModelWarning,
    OptionError,
    SemError,
    SemWarning,
    SmallSampleWarning,
)

if TYPE_CHECKING:
    from pysemrobust.api.comparison import compare
    from pysemrobust.api.crosscheck import CrossCheck, crosscheck
    from pysemrobust.api.describe import describe
    from pysemrobust.api.exploration.fitting import efa
    from pysemrobust.api.exploration.result import Exploration
    from pysemrobust.api.fit import Fit
    from pysemrobust.api.fitting import cfa, growth, lavaan, sem
    from pysemrobust.api.invariance import Invariance, invariance
    from pysemrobust.api.panel import differences, participation, wide_to_long
    from pysemrobust.api.products import product_indicators
    from pysemrobust.api.table import table
    from pysemrobust.api.twostep import sam
    from pysemrobust.io.data import read_data
    from pysemrobust.io.matrix import read_moments
    from pysemrobust.io.model import read_model
    from pysemrobust.options.table import FitOptions
    from pysemrobust.postfit.audit.robustness import Robustness
    from pysemrobust.report.description import Description
    from pysemrobust.report.table import Table
    from pysemrobust.simulation import Population, Study, monte_carlo, simulate

__all__ = [
    "AttritionWarning",
    "ConvergenceWarning",
    "CrossCheck",
    "DataError",
    "DataWarning",
    "Description",
    "DroppedRowsWarning",
    "EstimationError",
    "Exploration",
    "Fit",
    "FitOptions",
    "ImproperSolutionWarning",
    "InferenceWarning",
    "Invariance",
    "ModelError",
    "ModelSyntaxError",
    "ModelWarning",
    "OptionError",
    "Population",
    "Robustness",
    "SemError",
    "SemWarning",
    "SmallSampleWarning",
    "Study",
    "Table",
    "cfa",
    "compare",
    "crosscheck",
    "describe",
    "differences",
    "efa",
    "growth",
    "invariance",
    "lavaan",
    "monte_carlo",
    "participation",
    "product_indicators",
    "read_data",
    "read_model",
    "read_moments",
    "sam",
    "sem",
    "simulate",
    "table",
    "wide_to_long",
]

_HOMES = {
    "api.fitting": ("cfa", "growth", "lavaan", "sem"),
    "api.twostep": ("sam",),
    "postfit.audit.robustness": ("Robustness",),
    "io.data": ("read_data",),
    "io.matrix": ("read_moments",),
    "io.model": ("read_model",),
    "options.table": ("FitOptions",),
    "api.panel": ("differences", "participation", "wide_to_long"),
    "api.describe": ("describe",),
    "report.description": ("Description",),
    "api.exploration.fitting": ("efa",),
    "api.exploration.result": ("Exploration",),
    "api.fit": ("Fit",),
    "api.products": ("product_indicators",),
    "api.table": ("table",),
    "report.table": ("Table",),
    "simulation": ("Population", "Study", "monte_carlo", "simulate"),
    "api.crosscheck": ("CrossCheck", "crosscheck"),
    "api.comparison": ("compare",),
    "api.invariance": ("Invariance", "invariance"),
}

_released.register()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = value = getattr(import_module(f"{__name__}.{module}"), name)
                return value
        from pysemrobust.api.equivalents import advice

        raise AttributeError(f"module {__name__!r} has no attribute {name!r}.{advice(name, __all__)}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
