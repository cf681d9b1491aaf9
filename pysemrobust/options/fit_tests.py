"""The tests of fit. The plan, the refusals, the computation and the reports all read this table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Flag, auto
from functools import lru_cache


class Needs(Flag):
    """What a test cannot do without."""

    NOTHING = 0
    ROWS = auto()
    FOURTH_MOMENTS = auto()  # the rows, or nacov=
    LIKELIHOOD = auto()
    CONTINUOUS = auto()
    COMPLETE = auto()
    NORMAL_WEIGHT = auto()  # ML or GLS, of complete and continuous data
    SIMPLE_SAMPLE = auto()  # independent, equally weighted, complete and continuous rows
    ONE_GROUP = auto()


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
    #: For a test that matches the statistic's variance too, how: by a "shift" or by its "df".
    second_order: str = ""

    __test__ = False


_GAMMA = Needs.FOURTH_MOMENTS | Needs.COMPLETE
_NORMAL = Needs.CONTINUOUS | Needs.COMPLETE
_SCORES = Needs.ROWS | Needs.LIKELIHOOD
_CORRECTED = _GAMMA | Needs.ROWS | Needs.SIMPLE_SAMPLE | Needs.ONE_GROUP

#: The reweighted least-squares statistic.
RLS = "browne.residual.nt.model"
#: The names of the tests that refer a statistic to a weighted sum of chi-squares.
SPECTRAL_NAMES = (
    r"(peba(?:[1-9]\d{0,5})?|pols(?:[1-9]\d{0,5}(?:\.\d+)?|0\.\d{0,5}[1-9])?|pall|all|s[bs](?=_))"
    r"(_ug)?(_ml|_rls)?"
)
_SPECTRAL_TITLES = {
    "peba": "Penalised averages of the eigenvalues in {:g} blocks",
    "pols": "Regression of the eigenvalues, with a penalty of {:g}",
    "pall": "All the eigenvalues, penalised",
    "all": "All the eigenvalues",
    "sb": "Mean of the eigenvalues",
    "ss": "Scaled and shifted p-value",
}


@dataclass(frozen=True)
class Spectral:
    """What the name of such a test says. Without a `statistic`, it takes that of `scaled_test=`."""

    method: str
    number: float
    unbiased: bool
    statistic: str | None

    @property
    def kind(self) -> TestKind:
        title, needs = _SPECTRAL_TITLES[self.method].format(self.number), Needs.FOURTH_MOMENTS
        if self.statistic == RLS:
            title, needs = f"{title}, RLS statistic", needs | Needs.NORMAL_WEIGHT
        if self.unbiased:
            title, needs = f"{title}, unbiased Gamma", needs | Needs.SIMPLE_SAMPLE
        return TestKind(title, "by_eigenvalues", needs)


@lru_cache
def spectral(name: str) -> Spectral | None:
    """The test of this name, if it is one by the eigenvalues."""
    if (match := re.fullmatch(SPECTRAL_NAMES, name)) is None:
        return None
    method = match[1].rstrip("0123456789.")
    statistic = {"_ml": "standard", "_rls": RLS}.get(match[3])
    return Spectral(method, float(match[1].removeprefix(method) or 2), bool(match[2]), statistic)


class _Table(dict[str, TestKind]):
    """It also answers for the tests by the eigenvalues, which are too many to list."""

    def __missing__(self, name: str) -> TestKind:
        if (test := spectral(name)) is None:
            raise KeyError(name)
        return test.kind


_LISTED = {
    "standard": TestKind("Minimum function", "minimum"),
    "satorra.bentler": TestKind("Satorra-Bentler correction", "mean_scaled", _GAMMA, scaled=True),
    "scaled.shifted": TestKind(
        "Scaled and shifted correction", "shifted", _GAMMA, scaled=True, second_order="shift"
    ),
    "mean.var.adjusted": TestKind(
        "Mean and variance adjusted correction", "adjusted", _GAMMA, scaled=True, second_order="df"
    ),
    "scaled.shifted.corrected": TestKind(
        "Scaled and shifted correction, by unbiased traces",
        "shifted_corrected",
        _CORRECTED,
        scaled=True,
        second_order="shift",
    ),
    "mean.var.adjusted.corrected": TestKind(
        "Mean and variance adjusted correction, by unbiased traces",
        "adjusted_corrected",
        _CORRECTED,
        scaled=True,
        second_order="df",
    ),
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
FIT_TESTS = _Table(_LISTED)


def since_lavaan_07(name: str) -> bool:
    """Whether no earlier lavaan has this test."""
    return spectral(name) is not None or name.endswith(".corrected")


def second_order(name: str | None) -> str:
    """How a scaled test matches the statistic's variance: "shift", "df", or "" if it does not."""
    return FIT_TESTS[name].second_order if name else ""


def tests_needing(needs: Needs) -> tuple[str, ...]:
    return tuple(name for name, kind in FIT_TESTS.items() if needs in kind.needs)


def with_statistics(tests: Sequence[str], named: Sequence[str | None]) -> tuple[str, ...]:
    """The tests, each once, with the `named` statistics and those that the tests' own names ask for."""
    found = [tests[0], *named]
    for name in tests[1:]:
        test = spectral(name)
        found += [test.statistic if test else None, name]
    return tuple(dict.fromkeys(name for name in found if name))
