"""What the functions of lavaan and its add-ons are called here. The errors and the manual both read this."""

import re
from collections.abc import Iterable, Mapping

from pysemrobust.errors import suggest

# fmt: off
#: By package: R's functions, with blanks between those that share a row, and the code that does their work.
EQUIVALENTS: Mapping[str, Mapping[str, str]] = {
    "lavaan": {
        "cfa": "psr.cfa(model, data)",
        "sem": "psr.sem(model, data)",
        "growth": "psr.growth(model, data)",
        "lavaan": "psr.lavaan(model, data)",
        "efa": "psr.efa(data, 3)",
        "sam": "psr.sam(model, data)",
        "summary": "fit.summary(fit_measures=True)",
        "parameterEstimates lavParameterEstimates coef": "fit.parameter_estimates()",
        "standardizedSolution": "fit.standardized_solution()",
        "parTable parameterTable": 'fit.inspect("list")',
        "fitMeasures": 'fit.fit_measures(["cfi", "rmsea"])',
        "AIC BIC logLik": 'fit.fit_measures(["aic", "bic", "logl"])',
        "lavTest": "fit.tests()",
        "anova lavTestLRT": "psr.compare(fit, other)",
        "lavTestWald": 'fit.wald("a == b")',
        "lavTestScore": "fit.score_test()",
        "modindices modificationIndices": "fit.modification_indices(sort=True)",
        "lavInspect lavTech inspect": 'fit.inspect("cor.lv")',
        "vcov": "fit.vcov()",
        "nobs": "fit.nobs",
        "fitted fitted.values": "fit.implied()",
        "residuals resid lavResiduals": 'fit.residuals("cor.bentler")',
        "lavPredict predict": 'fit.predict(method="Bartlett")',
        "lavEffects": "fit.effects()",
        "bootstrapLavaan lavBootstrap": 'psr.sem(model, data, se="bootstrap", bootstrap=1000)',
        "lavCor": "psr.describe(data).correlations",
        "varTable": "psr.describe(data).statistics",
        "getCov": "psr.read_moments(path)",
        "lavParseModelString": "psr.read_model(path)",
        "simulateData lavSimulateData": "psr.simulate(population, 500)",
    },
    "semTools": {
        "compRelSEM AVE reliability": "fit.reliability()",
        "htmt": "fit.htmt()",
        "measurementInvariance measurementInvarianceCat": 'psr.invariance(model, data, group="school")',
        "longInvariance": 'psr.invariance(model, data, waves={"mood": ["mood1", "mood2"]})',
        "measEq.syntax": 'psr.invariance(model, data, group="school").syntax("scalar")',
        "compareFit": 'psr.table(fit, other, show="fit")',
        "indProd": "psr.product_indicators(data, first, second)",
        "orthogonalize": 'psr.product_indicators(data, first, second, centering="residual")',
        "probe2WayMC probe2WayRC": "fit.simple_slopes(outcome, focal, moderator)",
        "plotProbe": "fit.plot_slopes(outcome, focal, moderator)",
        "monteCarloCI": "psr.sem(model, data, small_sample=True).effects()",
        "auxiliary cfa.auxiliary sem.auxiliary": 'psr.sem(model, data, missing="fiml", auxiliary=["z"])',
        "runMI cfa.mi sem.mi lavaan.mi": "psr.sem(model, [imputed1, imputed2, imputed3])",
        "skew kurtosis": "psr.describe(data).statistics",
        "mardiaSkew mardiaKurtosis": "psr.describe(data).mardia",
    },
    "Other packages": {
        "semPaths lavaanPlot graph_sem": "fit.diagram()",
        "semTable": "psr.table(fit)",
        "lavaan.survey": 'psr.sem(model, data, cluster="psu", strata="stratum", sampling_weights="weight")',
        "sim_slopes": "fit.simple_slopes(outcome, focal, moderator)",
        "johnson_neyman": "fit.johnson_neyman(outcome, focal, moderator)",
        "read_dta read_sav": "psr.read_data(path)",
    },
}
# fmt: on


def _folded(name: str) -> str:
    return re.sub(r"[._]", "", name).lower()


def advice(name: str, known: Iterable[str]) -> str:
    """What to add to the error for an attribute that is not among the `known`: ours for it, or a near one."""
    if name.startswith("_"):
        return ""
    for rows in EQUIVALENTS.values():
        for functions, code in rows.items():
            # Our own name counts too, for one who looks for psr.compare on a fit.
            if _folded(name) in map(_folded, [*functions.split(), re.split(r"\W", code)[1]]):
                return f" Use {code}."
    return suggest(name, (each for each in known if not each.startswith("_")))
