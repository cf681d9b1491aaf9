"""Values that lavaan takes for an option that pysemrobust has, and that pysemrobust lacks."""

from pysemrobust.errors import OptionError

#: For each option: the values, under all their spellings, and what comes nearest.
LACKING_VALUES = {
    "estimator": {
        "NTRLS": "'DLS' also weighs by the fitted moments.",
        "catML PML MML FML UMN": "For ordinal items use 'WLSMV'.",
        "RBM REML": "Use 'ML'.",
        "IV MIIV MIIV-2SLS": "",
        "FABIN FABIN2 FABIN3 MGM guttman guttman1952 bentler bentler1982 JS JSA james.stein": "",
        "none": "Use do_fit=False.",
    },
    "se": {
        "two.stage robust.two.stage": "Give it as missing=, which brings its own errors.",
        "expected observed": "Give it as information=.",
    },
    "test": {"browne.residual.adf.model": "Use 'browne.residual.adf'."},
    "standard_test": {"browne.residual.adf.model satorra.bentler fmg peba4": ""},
    "scaled_test": {"browne.residual.adf browne.residual.adf.model": ""},
    "missing": {"available.cases doubly.robust": "For ordinal items use 'pairwise'."},
    "mimic": {"lm regression": ""},
    "bounds": {"wide.zerovar": "Use 'wide' or 'pos.var'."},
    "parameterization": {"mml": ""},
    "sampling_weights_normalization": {"none": "Use 'total', under which N is the number of rows."},
}
#: Options to which lavaan can give one value for the standard errors and another for the tests.
_PAIRED = ("information", "h1_information", "observed_information")


def refuse_lacking(name: str, value: object) -> None:
    """Of a value that has failed its check: raise if lavaan would have taken it."""
    items = value if isinstance(value, list | tuple) else [value]
    if name in _PAIRED and len(items) == 2:
        raise OptionError(
            f"{name}= with one value for the errors and another for the tests is a choice of lavaan that "
            "pysemrobust lacks. Give one value for both."
        ) from None
    what = "an estimator" if name == "estimator" else "a choice"
    for words, mend in LACKING_VALUES.get(name, {}).items():
        for item in items:
            if isinstance(item, str) and _plain(item) in _plain(words).split():
                raise OptionError(
                    f"{name}={item!r} is {what} of lavaan that pysemrobust lacks. "
                    f"{mend or 'Leave it out, or use lavaan.'}"
                ) from None


def _plain(text: str) -> str:
    return text.strip().lower().replace("_", ".").replace("-", ".")
