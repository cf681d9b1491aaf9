"""The one table of options. The checks, the flags, the docstrings and the manual's page all read it.

An entry is `name: Annotated[type, Option(help, default)]`, in the class of its section. The type says how
the value is checked and typed on the command line, and its `Literal`s are the choices. The help is Markdown,
and writes other options as Python does. `python docs/site/update.py` brings the manual up to date.
"""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias, TypedDict

from pysemrobust.core.option import Option, as_given, entries, is_whole, names, require
from pysemrobust.io.options import READING_ELSEWHERE, ReadOptions
from pysemrobust.options.fit_tests import RLS, SPECTRAL_NAMES
from pysemrobust.options.rotation import ROTATION_ALIASES, RotationName, rotation_arguments
from pysemrobust.options.settings import bound_settings, dls_settings, monte_carlo_settings
from pysemrobust.options.start import starting_values
from pysemrobust.options.two_steps import measurement_blocks, step_settings

Names: TypeAlias = str | Sequence[str]

# fmt: off
Estimator: TypeAlias = Literal[
    "ML", "MLM", "MLMV", "MLMVS", "MLR", "MLF", "GLS", "WLS", "DLS", "ULS", "ULSM", "ULSMV", "ULSMVS",
    "DWLS", "WLSM", "WLSMV", "WLSMVS",
]
StandardErrors: TypeAlias = Literal[
    "standard", "robust", "robust.sem", "robust.sem.nt", "robust.huber.white", "robust.cluster",
    "robust.cluster.sem", "robust.correlated", "robust.latent", "first.order", "bootstrap", "jackknife",
    "replicate", "twostep", "twostep.robust", "twostep.huber.white", "local", "none",
]
TestName: TypeAlias = Literal[
    "standard", "satorra.bentler", "scaled.shifted", "mean.var.adjusted", "yuan.bentler",
    "yuan.bentler.mplus", "browne.residual.nt", "browne.residual.nt.model", "browne.residual.adf",
    "lisrel.c1", "lisrel.c2.nt", "lisrel.c2.nnt", "lisrel.c3", "mean.var.adjusted.corrected",
    "scaled.shifted.corrected", "bollen.stine", "sign.flip", "none",
]
ReplicateType: TypeAlias = Literal["JK1", "JK2", "JKn", "BRR", "Fay", "bootstrap", "successive-difference"]
Missing: TypeAlias = Literal[
    "listwise", "fiml", "fiml.x", "ml", "ml.x", "two.stage", "robust.two.stage", "pairwise",
]
Statistic: TypeAlias = Literal["standard", "browne.residual.nt", "browne.residual.nt.model"]
Bounds: TypeAlias = Literal["none", "pos.var", "pos.ov.var", "pos.lv.var", "standard", "wide"]
EqualKind: TypeAlias = Literal[
    "loadings", "intercepts", "thresholds", "means", "regressions", "residuals", "residual.covariances",
    "lv.variances", "lv.covariances", "composite.weights", "all", "none",
]
_SE_ALIASES = {
    "sandwich": "robust.huber.white", "robust.mlm": "robust.sem", "robust.mlr": "robust.huber.white",
    "boot": "bootstrap",
}
_TEST_ALIASES = {
    "sb": "satorra.bentler", "satterthwaite": "mean.var.adjusted", "yb": "yuan.bentler",
    "rls": "browne.residual.nt.model", "bootstrap": "bollen.stine", "boot": "bollen.stine",
    "mvc": "mean.var.adjusted.corrected", "hayakawa": "mean.var.adjusted.corrected",
    "ssc": "scaled.shifted.corrected", "fmg": "peba4_rls", "chisq": "standard",
    **dict.fromkeys(("satorra", "m", "m.adjusted", "mean.adjusted"), "satorra.bentler"),
    **dict.fromkeys(("browne", "residual", "browne.residual"), "browne.residual.adf"),
    "mv": "mean.var.adjusted", "mv.adjusted": "mean.var.adjusted", "yuan": "yuan.bentler",
    "nt.rls": RLS, "browne.rls": RLS,
}
_MISSING_ALIASES = {
    "fiml": "ml", "direct": "ml", "fiml.x": "ml.x", "direct.x": "ml.x",
    **dict.fromkeys(("twostage", "two.step", "twostep"), "two.stage"),
    **dict.fromkeys(
        ("robust.twostage", "robust.two.step", "robust.twostep", "two.stage.robust"), "robust.two.stage"),
}
# fmt: on
CodedKind: TypeAlias = Literal["loadings", "intercepts"]
_AUTO = "true, but for `lavaan`"


def _labels(name: str, value: Any) -> object:
    many = isinstance(value, Collection) and not isinstance(value, str | bytes | os.PathLike)
    return tuple(value) if many else (value,)


def _two_amounts(name: str, value: Any) -> object:
    many = isinstance(value, Collection) and not isinstance(value, str)
    try:
        pair = [float(each) for each in (value if many else [value])]  # the command line gives text
    except (TypeError, ValueError):
        pair = []
    valid = len(pair) in (1, 2) and all(0 <= each <= 1 for each in pair)
    require(name, value, valid, "one or two numbers from 0 to 1")
    return pair[0], pair[-1]


def _processes(name: str, value: Any) -> object:
    require(name, value, is_whole(value) and value, "a number of processes, or -1 for all cores")
    return int(value)


# The formatter would spread most entries over five lines or more.
# fmt: off
class EstimationOptions(TypedDict, total=False):
    """What is fitted, by which weight, and how it is tested."""

    # Choices that are written with capitals have `| str`, since checked options hold them in lower case.
    estimator: Annotated[Estimator | str, Option(
        "The fit function, with its usual errors and test.",
        "`ML`; `WLSMV` for ordinal data; `GLS` for correlations", aliases={"adf": "wls"})]
    estimator_args: Annotated[Mapping[str, Any], Option(
        "The settings of DLS: `dls_a`, the share of normal theory in its weight, and `dls_GammaNT`, whether "
        "that is the `model`'s or the `sample`'s.", "1 and `model`", check=dls_settings)]
    correlation: Annotated[bool | Names | None, Option(
        "Fit the correlations of all the variables (`correlation=True`), or of those named.", "false")]
    se: Annotated[StandardErrors, Option(
        "The standard errors; `robust` picks the sandwich that suits the data.",
        "the estimator's, or the design's", aliases=_SE_ALIASES)]
    se_def: Annotated[Literal["delta", "monte.carlo"], Option(
        "How defined parameters and effects get their errors and intervals.", "`delta`",
        aliases={"mc": "monte.carlo"})]
    monte_carlo: Annotated[Mapping[str, Any], Option(
        "The number of draws `R` and the `seed`, for `se_def='monte.carlo'`.", "20000 draws",
        check=monte_carlo_settings)]
    small_sample: Annotated[bool, Option(
        "Use the errors, intervals and test that hold best with few cases or clusters: a jackknife with t "
        "intervals, and sign flips.", "false")]
    test: Annotated[TestName | str | Sequence[TestName | str], Option(
        "The tests of fit. Those by the eigenvalues are `peba4`, `pols2` (or another number), `pall` and "
        "`all`, each with an optional `_ug` and then `_rls` or `_ml`; the others follow.",
        "the estimator's, or the design's", aliases=_TEST_ALIASES, pattern=SPECTRAL_NAMES)]
    scaled_test: Annotated[Statistic, Option(
        "The statistic that the scaled tests correct.", "`standard`", aliases={"rls": RLS})]
    standard_test: Annotated[Statistic | Literal["browne.residual.adf"], Option(
        "The statistic behind `chisq` and the fit measures.",
        "`standard`; `browne.residual.nt` for continuous ULS and DWLS", aliases={"rls": RLS})]
    gamma_unbiased: Annotated[bool, Option("Use Browne's unbiased estimate of the fourth moments.", "false")]
    information: Annotated[Literal["expected", "observed", "first.order"], Option(
        "The information matrix.",
        "`observed` for MLR, FIML and ML under a design, but for weighted clusters; else `expected`")]
    observed_information: Annotated[Literal["hessian", "h1"], Option(
        "Whether the observed information is the Hessian, or is taken through the saturated model's.",
        "`hessian`")]
    h1_information: Annotated[Literal["structured", "unstructured"], Option(
        "Whether ML's weight is taken at the fitted or at the sample moments.", "`structured`")]
    likelihood: Annotated[Literal["normal", "wishart", "partial", "full"], Option(
        "The likelihood of ML. `full` is that of a panel's waves jointly.",
        "`normal`; `partial` with `subject=`")]
    moments: Annotated[Literal["central", "augmented"], Option(
        "Whether means and covariances are fitted, or moments about zero.", "`central`")]
    mimic: Annotated[Literal["lavaan", "Mplus", "EQS", "LISREL"] | str, Option(
        "Whose conventions to follow.", "`lavaan`")]
    missing: Annotated[Missing, Option(
        "What is done with incomplete rows; `fiml.x` also keeps those that lack a covariate.", "`listwise`",
        aliases=_MISSING_ALIASES)]
    auxiliary: Annotated[Names | None, Option(
        "Variables that inform FIML or a first stage, and are no part of the model.", column=True)]
    imputation: Annotated[str | None, Option(
        "The column that numbers stacked imputed data sets, which are pooled; 0 is the incomplete original.",
        column=True)]
    ordered: Annotated[bool | Names | None, Option(
        "The ordinal variables: their names, or `ordered=True` or `ordered=False`.",
        "the ordered categoricals")]
    categorical: Annotated[Names | None, Option(
        "Nominal covariates, each fitted as dummies against its first category.", column=True)]
    std_ov: Annotated[bool, Option(
        "Standardise the continuous variables first, in each group; fixed covariates only with ordinal data.",
        "false")]
    ov_order: Annotated[Literal["model", "data"], Option(
        "Whether tables list the observed variables in the model's order or in the data's.", "`model`")]
    ridge: Annotated[bool, Option("Add a constant to each sample variance.", "false")]
    ridge_constant: Annotated[float, Option("The constant of `ridge=True`.", "0.00001")]
    composites: Annotated[
        bool, Option("If false, `<~` is a regression without a residual, as up to lavaan 0.6-19.", "true")
    ]
    composites_cov: Annotated[Literal["fixed", "free"], Option(
        "Whether the covariances among a composite's indicators are the sample's, or are estimated.",
        "`free` with robust errors or tests, else `fixed`")]
    rotation: Annotated[RotationName, Option(
        "How the factors of an `efa()` block are rotated.", "`geomin`", aliases=ROTATION_ALIASES)]
    rotation_args: Annotated[Mapping[str, Any], Option(
        "The rotation's settings by lavaan's names, such as `orthogonal`, `geomin_epsilon` or `target`.",
        check=rotation_arguments)]
    rotation_se: Annotated[Literal["bordered", "delta"], Option(
        "How errors allow for the rotation: as lavaan's do, or by its exact Jacobian.", "`bordered`")]
    sam_method: Annotated[Literal["local", "global", "fsr", "cfsr"], Option(
        "Whether the second step of `sam` fits the factors' moments, the indicators' or those of scores.",
        "`local`")]
    mm_list: Annotated[Sequence[str] | Sequence[Names] | Mapping[str, Names], Option(
        "The measurement blocks of `sam`, each a factor or several, such as `dem60+dem65`.",
        "one for each factor, or for those that a parameter joins", check=measurement_blocks,
        metavar="BLOCKS")]
    local_options: Annotated[Mapping[str, Any], Option(
        "For a local fit of `sam`: `m_method`, `lambda_correction` and `alpha_correction`.",
        check=step_settings)]
    mm_args: Annotated[Mapping[str, Any], Option(
        "For the blocks of `sam`: `bounds`, which may be `none`.", check=step_settings)]
    struc_args: Annotated[Mapping[str, Any], Option(
        "For the second step of `sam`: `estimator`, which is ML, GLS or ULS.", check=step_settings)]
    max_iterations: Annotated[int, Option("The most steps from one start.", "250", least=1)]
    do_fit: Annotated[bool, Option("If false, stop at the starting values, with no errors or tests.", "true")]
    start: Annotated[str | object, Option(
        "Starting values: `simple`, or in Python a fit, a table of estimates or a number for each parameter.",
        "from the data", check=starting_values)]
    bounds: Annotated[bool | Bounds, Option(
        "Keep variances from going negative, or also bound them and the loadings by the sample's variances.",
        "`none`, but `pos.var` for `efa`; `bounds=True` is `wide`")]
    optim_bounds: Annotated[Mapping[str, Any], Option(
        "Bounds of one's own choice, by lavaan's names, such as `lower`, `upper` and `lower_factor`.",
        check=bound_settings)]
    rstarts: Annotated[int, Option("The number of further searches, from random starting values.", "0")]
    constraints: Annotated[str, Option("More lines for the model, with `==`, `<`, `>` or `:=`.")]
    zero_add: Annotated[Sequence[float] | float, Option(
        "What is added to an empty cell of a 2 by 2 table of ordinal items, and of a larger one.", "0.5, 0",
        check=_two_amounts, metavar="NUMBERS")]
    zero_keep_margins: Annotated[bool, Option("Keep a 2 by 2 table's margins when adding to it.", "true")]
    allow_empty_cell: Annotated[bool, Option(
        "Where a group lacks a category, merge it with its neighbour in all groups.", "false")]


class ModelOptions(TypedDict, total=False):
    """What the parameter table adds to the model's text. Each is passed on to `lavaan_syntax`."""

    meanstructure: Annotated[bool, Option(
        "Fit the means too.",
        "true with intercepts, groups, clusters, FIML, ordinal data, augmented moments or `sample_mean=`")]
    group_equal: Annotated[EqualKind | Sequence[EqualKind] | None, Option(
        "The kinds of parameter that are held equal across groups.", check=names, metavar="KINDS")]
    group_partial: Annotated[Names | None, Option(
        "Exceptions to `group_equal=`, such as `visual=~x2` or `x7~1`.", metavar="PARAMETERS")]
    parameterization: Annotated[Literal["delta", "theta"], Option(
        "Whether an ordinal variable's total variance or its residual variance sets its scale.", "`delta`")]
    fixed_x: Annotated[bool, Option(
        "Take the covariates' moments as given.", "true for the ML family and ordinal data")]
    conditional_x: Annotated[bool, Option(
        "Fit the responses' moments given the covariates.", "true for ordinal data")]
    marker_int_zero: Annotated[bool, Option(
        "Fix each marker's intercept at 0, and free its factor's mean.", "false")]
    std_lv: Annotated[bool, Option("Scale each factor by its variance, not by a marker.", "false")]
    effect_coding: Annotated[bool | CodedKind | Sequence[CodedKind], Option(
        "Scale by loadings that average 1, intercepts that sum to 0, or both (`effect_coding=True`).",
        "false", check=names, metavar="KINDS")]
    orthogonal: Annotated[bool, Option("Fix all covariances of factors at 0.", "false")]
    orthogonal_x: Annotated[bool, Option("Fix the covariances of exogenous factors at 0.", "false")]
    orthogonal_y: Annotated[bool, Option("Fix the covariances of dependent factors at 0.", "false")]
    int_ov_free: Annotated[bool, Option("Free the observed intercepts.", "true for `cfa` and `sem`")]
    int_lv_free: Annotated[bool, Option("Free the latent intercepts.", "true for `growth`")]
    auto_fix_first: Annotated[bool, Option("Fix each factor's first loading at 1.", _AUTO)]
    auto_fix_single: Annotated[bool, Option("Fix a sole indicator's residual variance at 0.", _AUTO)]
    auto_var: Annotated[bool, Option("Free the variances.", _AUTO)]
    auto_cov_lv_x: Annotated[bool, Option("Free the covariances of exogenous factors.", _AUTO)]
    group_w_free: Annotated[bool, Option("Add `group % w`, each group's log size.", "false")]
    auto_cov_x: Annotated[bool, Option("Free the covariances of exogenous factors with covariates.", "false")]
    auto_cov_y: Annotated[bool, Option("Free the residual covariances of outcomes.", _AUTO)]
    auto_th: Annotated[bool, Option("Free the thresholds.", _AUTO)]
    auto_delta: Annotated[bool, Option("Add the scaling factors of ordinal variables.", _AUTO)]


class DesignOptions(TypedDict, total=False):
    """How the rows were sampled."""

    group: Annotated[str | None, Option("The column of the groups, or of a panel's waves.", column=True)]
    group_label: Annotated[Sequence[object] | None, Option(
        "The groups to use, in order, by value or value label.",
        "all, in order of first appearance; with `subject=`, in the waves' order",
        check=_labels, metavar="LABELS")]
    cluster: Annotated[str | None, Option("The column of the clusters.", column=True)]
    strata: Annotated[str | None, Option("The column of the strata.", column=True)]
    subject: Annotated[str | None, Option("The column that identifies a case across waves.", column=True)]
    attrition: Annotated[Literal["weights"] | None, Option(
        "With `subject=`, weighs each row by the inverse of its chance of staying in the panel.")]
    sampling_weights: Annotated[str | None, Option("The column of the weights.", column=True)]
    sampling_weights_normalization: Annotated[Literal["total", "group"], Option(
        "Whether the weights average 1 over all rows or in each group.", "`total`")]
    lonely_psu: Annotated[Literal["fail", "adjust", "average", "certainty", "remove"], Option(
        "What is done with a stratum of one cluster.", "`fail`")]
    fpc: Annotated[str | None, Option(
        "The column with the number of units in the stratum's population, or the sampling fraction.",
        column=True)]
    subpopulation: Annotated[str | None, Option(
        "A column that is true or 1 in the rows to fit. The others keep their place in the design.",
        column=True)]
    replicate_weights: Annotated[Names | None, Option(
        "The columns of full replicate weights, or a pattern such as `repwt*`.", column=True)]
    replicate_type: Annotated[ReplicateType | str, Option(
        "How the replicate weights were made.", aliases={"sdr": "successive.difference"})]
    replicate_rho: Annotated[float | None, Option("Fay's coefficient, for `replicate_type='Fay'`.")]
    replicate_scales: Annotated[float | Sequence[float] | None, Option(
        "What multiplies each replicate's squared deviation, for `replicate_type='JKn'`.",
        "read off the weights", check=as_given, metavar="NUMBERS")]
    fixed_latent: Annotated[Names | None, Option("Exogenous variables that are fixed, not sampled.")]
    normal: Annotated[Names | None, Option("Variables whose residual, or value if exogenous, is normal.")]


class MomentOptions(TypedDict, total=False):
    """Sample moments in place of data, for each group."""

    sample_cov: Annotated[Any, Option("A labelled covariance matrix with the divisor N - 1, or its file.")]
    sample_mean: Annotated[Any, Option("The means, in the matrix's order.", metavar="NUMBERS")]
    sample_th: Annotated[Any, Option(
        "The thresholds of ordinal variables, labelled as `inspect('th')` labels them.",
        metavar="PAIRS")]
    sample_nobs: Annotated[int | Sequence[int] | None, Option(
        "The number of cases in each group.", check=as_given, metavar="NUMBERS")]
    sample_cov_rescale: Annotated[bool, Option(
        "Multiply the matrix by (N - 1)/N.", "true if the fit uses the divisor N")]
    nacov: Annotated[Any, Option("Gamma, the fourth moments, for robust errors, scaled tests and WLS.")]
    wls_v: Annotated[Any, Option("The weight matrix of WLS; DWLS takes its diagonal.")]


class RunOptions(TypedDict, total=False):
    """Resampling, and the use of the machine."""

    bootstrap: Annotated[int, Option(
        "The number of draws, for `se='bootstrap'` or `test='bollen.stine'`.", "1000", least=2)]
    seed: Annotated[int | None, Option("The seed of the draws.")]
    n_jobs: Annotated[int | None, Option("The number of processes, or -1 for all cores.", check=_processes)]
    progress: Annotated[bool | None, Option(
        "Show the progress of a bootstrap or a large file.", "true in a terminal or a notebook")]
    chunk_rows: Annotated[int | None, Option(
        "Read the file this many rows at a time.", "only if it is too large for memory", least=1)]
# fmt: on


class FitOptions(
    EstimationOptions, ModelOptions, DesignOptions, MomentOptions, RunOptions, ReadOptions, total=False
):
    """The options of `cfa`, `sem`, `growth` and `lavaan`. None and "default" mean not given."""


#: The options under the headings of the manual and of the command line's help.
SECTIONS: Mapping[str, Mapping[str, Option]] = {
    "Estimation": entries(EstimationOptions),
    "The model": entries(ModelOptions),
    "Groups and designs": entries(DesignOptions),
    "Sample moments in place of data": entries(MomentOptions),
    "Running": entries(RunOptions),
    "Reading the data": entries(ReadOptions),
}
OPTIONS: Mapping[str, Option] = entries(FitOptions)

#: lavaan's options that change no estimate or test, only what it prints, checks or stores. They are accepted.
HARMLESS = """
    baseline ceq_simple check_delta_cat_mediator check_gradient check_lv_interaction check_lv_names check_post
    check_sigma_pd check_start check_vcov debug h1 implied loglik optim_partrace parser representation
    sample_icov store_vcov verbose warn zero_cell_warn
""".split()  # noqa: SIM905
_OTHERS_OF_LAVAAN = """
    global_options
    allow_empty_cell auto_cov_x auto_efa aux bad_marker_crit baseline_conditional_x_free_slopes
    baseline_fixed_x_free_cov baseline_type bounds cat_wls_w categorical cl cmd
    constraints control correlation do_fit em_args em_dx_tol em_fx_tol em_h1_args em_h1_iter_max em_h1_tol
    em_h1_warn em_iter_max em_zerovar_offset estimator_args estimator_orig fit_by_level gamma_n_minus_one
    gamma_unbiased gamma_vcov_mplus gamma_wls_mplus gls_v11_mplus gn_args h1_information_meat
    h1_missing_method information_expected_mplus information_meat integration_ngh iseed level_label link
    marker_int_zero model_type monte_carlo ncpus observed_information omega_h1_information
    omega_h1_information_meat omega_information omega_information_meat optim_attempts optim_bounds
    optim_dx_tol optim_fix_saturated optim_force_converged optim_gn_iter_max optim_gn_stephalf_max
    optim_gn_tol_x optim_gradient optim_init_nelder_mead optim_method optim_parscale optim_var_transform
    ov_order parallel ridge ridge_constant rmsea_scaled_mplus rotation rotation_args rotation_se rstarts
    sample_cov_robust sample_th samplestats sampling_weights_type scaled_test se_def se_delta_second_order
    standard_test start ug2_old_approach zero_add zero_keep_margins
""".split()  # noqa: SIM905
#: The rest of the options of lavaan 0.6-14 and 0.7-2, which are refused.
LACKING = [name for name in _OTHERS_OF_LAVAAN if name not in OPTIONS]
#: What lavaan and other programs call some of the options.
ELSEWHERE = READING_ELSEWHERE | {
    "aux": "auxiliary",
    "cluster_by": "cluster",
    "weights": "sampling_weights",
    "weight": "sampling_weights",
    "iseed": "seed",
    "ncpus": "n_jobs",
    "parallel": "n_jobs",
    "control": "max_iterations",
    "gamma": "nacov",
}


_COLUMNS = [name for name, option in OPTIONS.items() if option.column]


def column_roles(options: Mapping[str, Any]) -> dict[str, str]:
    """The options among these that name one column, each with its column."""
    return {name: options[name] for name in _COLUMNS if name in options and OPTIONS[name].kind == "word"}


def named_columns(options: Mapping[str, Any]) -> list[str]:
    """Every column that these options name, singly or in lists: what is read beside the model's variables."""
    return [column for name in _COLUMNS if name in options for column in names(name, options[name])]
