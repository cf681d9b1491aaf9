"""Everything that depends on lavaan's release. No other module looks at a version number.

A trait is something that a release does otherwise than pysemrobust. The translation works round it, or lists
what it spoils; `explanations` shows that it accounts for a difference. To support a new release, add it to
`RELEASES` and run the tests marked `r` under it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pysemrobust.bridge.r.installation import Version, version_of
from pysemrobust.bridge.r.values import Value

#: lavaan's own rule for the saturated model of incomplete data stops too early for the tolerances.
_EM_TOLERANCE, _EM_STEPS = 1e-9, 20000


@dataclass(frozen=True, eq=False)
class Release:
    name: str
    #: Arguments that make it do as pysemrobust does: always, under FIML, for continuous variables, under
    #: mimic="Mplus", and at two levels.
    always: Mapping[str, Value] = field(default_factory=dict)
    for_fiml: Mapping[str, Value] = field(default_factory=dict)
    for_continuous: Mapping[str, Value] = field(default_factory=dict)
    for_mplus: Mapping[str, Value] = field(default_factory=dict)
    for_levels: Mapping[str, Value] = field(default_factory=dict)
    #: The features of `translation.options.features` that it does not have, or not as they are today.
    lacking: frozenset[str] = frozenset()

    # The model
    keeps_intercepts_with_equal_thresholds: bool = False
    keeps_markers_fixed: bool = False  # although group.partial names them
    misreads_labels_with_gaps: bool = False
    intercept_switches_add_means: bool = False
    #: The options of the model that it lacks, so that it is given every parameter written out.
    unknown_switches: tuple[str, ...] = ()

    # Estimates and inference
    lacks_normal_sandwich: bool = False
    lacks_ordinal_sandwich_by_default: bool = False
    lacks_least_squares_clusters: bool = False
    lacks_weighted_gamma: bool = False
    weighted_covariances_are_unbiased: bool = False

    # What is reported
    tests_unscaled_dwls: bool = False
    redefines_gfi: bool = False
    ordinal_rmsea_counts_all_cases: bool = False
    takes_covariates_as_complete: bool = False
    weighs_factor_scores: bool = False
    #: The residual measures that it defines otherwise for ordinal data with covariates.
    other_ordinal_residuals: str = "[sc]?rmr.*"

    @property
    def version(self) -> Version:
        return version_of(self.name)


_EM_OF_SIX: Mapping[str, Value] = {"em.h1.tol": _EM_TOLERANCE, "em.h1.iter.max": _EM_STEPS}
_EM_OF_SEVEN: Mapping[str, Value] = {"em.h1.args": {"tol": _EM_TOLERANCE, "max_iter": _EM_STEPS}}
COMPOSITES, TWO_STEPS, TWO_STAGES, LEVELS = "composites", "sam()", "two stages", "two levels"
NEW_TESTS, STANDARD_TEST, ROTATION = "the eigenvalue and corrected tests", "standard_test=", "efa() blocks"
CONDITIONAL, CONDITIONS = "conditional_x= of continuous data", "a comparison in a definition"
DLS = "estimator='DLS'"
LATER_OPTIONS = ("bounds=", "optim_bounds=", "auto_cov_x=", "scaled_test=", "correlation=")
#: 0.6 has most of these by name, but pysemrobust follows 0.7, whose results are others.
_NEW_IN_SEVEN = frozenset(
    {
        *LATER_OPTIONS,
        CONDITIONAL,
        CONDITIONS,
        COMPOSITES,
        TWO_STEPS,
        NEW_TESTS,
        LEVELS,
        ROTATION,
        TWO_STAGES,
        DLS,
    }
)

#: The releases that are tested, oldest first.
RELEASES = (
    Release(
        "0.6-14",
        for_fiml=_EM_OF_SIX,
        lacking=_NEW_IN_SEVEN | {STANDARD_TEST},
        unknown_switches=("auto_cov_x", "marker_int_zero"),
        keeps_intercepts_with_equal_thresholds=True,
        keeps_markers_fixed=True,
        misreads_labels_with_gaps=True,
        lacks_normal_sandwich=True,
        lacks_ordinal_sandwich_by_default=True,
        lacks_least_squares_clusters=True,
        lacks_weighted_gamma=True,
        tests_unscaled_dwls=True,
        takes_covariates_as_complete=True,
    ),
    Release(
        "0.6-21",
        for_fiml=_EM_OF_SIX,
        lacking=_NEW_IN_SEVEN,
        unknown_switches=("auto_cov_x",),
        lacks_weighted_gamma=True,
        takes_covariates_as_complete=True,
        weighs_factor_scores=True,
    ),
    Release(
        "0.7-2",
        always={"bad.marker.crit": 0},
        for_fiml=_EM_OF_SEVEN,
        for_levels={**_EM_OF_SEVEN, "optim.fix.saturated": False, "fit.by.level": False},
        for_continuous={"ordered": False},
        for_mplus={"rmsea.scaled.mplus": False},
        intercept_switches_add_means=True,
        weighted_covariances_are_unbiased=True,
        redefines_gfi=True,
        ordinal_rmsea_counts_all_cases=True,
        other_ordinal_residuals="srmr_bentler|crmr",
    ),
)


def first_version(release: Release) -> Version:
    """The earliest version that is treated as this release: its own, or the start of a series it opens."""
    series = release.version[:2]
    opens = not any(each.version[:2] == series and each.version < release.version for each in RELEASES)
    return series if opens else release.version


def release_of(version: str) -> Release:
    """The tested release that a version is treated as."""
    reached = [each for each in RELEASES if first_version(each) <= version_of(version)]
    return reached[-1] if reached else RELEASES[0]


def untested(version: str) -> list[str]:
    """A note, if this version is none of the tested ones."""
    release = release_of(version)
    if release.version == version_of(version):
        return []
    return [
        f"lavaan {version} is not among the tested releases ({', '.join(each.name for each in RELEASES)}), "
        f"and was treated as {release.name}. A difference may come from a change in lavaan."
    ]
