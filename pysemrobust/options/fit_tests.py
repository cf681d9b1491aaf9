"""The tests of fit. The plan, the refusals, the computation and the reports all read this table."""

from dataclasses import dataclass
from enum import Flag, auto


class Needs(Flag):
    """What a test cannot do without."""

    NOTHING = 0
    ROWS = auto()
    FOURTH_MOMENTS = auto()  # the rows, or nacov=
    LIKELIHOOD = auto()
    CONTINUOUS = auto()
    COMPLETE = auto()


@dataclass(frozen=True)
class TestKind:
    """`formula` names the method of `inference.tests.FitTests` that computes the test.

    A `scaled` test can stand behind the fit measures' scaled forms. `reference` is where its p-value is from.
    """

    title: str
    formula: str
    needs: Needs = Needs.NOTHING
    scaled: bool = False
    reference: str = "Chi-square"

    __test__ = False


_GAMMA = Needs.FOURTH_MOMENTS | Needs.COMPLETE
_NORMAL = Needs.CONTINUOUS | Needs.COMPLETE
_SCORES = Needs.ROWS | Needs.LIKELIHOOD

FIT_TESTS = {
    "standard": TestKind("Minimum function", "minimum"),
    "satorra.bentler": TestKind("Satorra-Bentler correction", "mean_scaled", _GAMMA, scaled=True),
    "scaled.shifted": TestKind("Scaled and shifted correction", "shifted", _GAMMA, scaled=True),
    "mean.var.adjusted": TestKind("Mean and variance adjusted correction", "adjusted", _GAMMA, scaled=True),
    "yuan.bentler": TestKind("Yuan-Bentler correction", "yuan_bentler", _SCORES, scaled=True),
    "yuan.bentler.mplus": TestKind(
        "Yuan-Bentler correction, Mplus variant", "yuan_bentler_mplus", _SCORES, scaled=True
    ),
    "browne.residual.nt": TestKind("Browne's residual test, normal theory", "normal_residual", _NORMAL),
    "browne.residual.nt.model": TestKind(
        "Browne's residual test, normal theory at the fitted moments", "reweighted_residual", _NORMAL
    ),
    "browne.residual.adf": TestKind("Browne's residual test, distribution-free", "free_residual", _GAMMA),
    "lisrel.c1": TestKind("LISREL's C1, minimum function", "minimum", Needs.COMPLETE),
    "lisrel.c2.nt": TestKind("LISREL's C2, normal theory", "reweighted_residual", _NORMAL),
    "lisrel.c2.nnt": TestKind("LISREL's C2, distribution-free", "free_residual", _GAMMA),
    "lisrel.c3": TestKind("LISREL's C3, Satorra-Bentler correction", "scaled_residual", _GAMMA | _NORMAL),
    "sign.flip": TestKind(
        "Sign flips of the units' residuals", "sign_flip", Needs.ROWS, reference="Sign flips"
    ),
    "bollen.stine": TestKind(
        "Bollen-Stine bootstrap", "minimum", Needs.ROWS | Needs.CONTINUOUS, reference="Bootstrap"
    ),
}


def tests_needing(needs: Needs) -> tuple[str, ...]:
    return tuple(name for name, kind in FIT_TESTS.items() if needs in kind.needs)
