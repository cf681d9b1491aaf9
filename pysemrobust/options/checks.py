"""The check of each option on its own. `conflicts` checks them together."""

from collections.abc import Mapping
from typing import cast

from pysemrobust.errors import OptionError, suggest
from pysemrobust.options.lacking import refuse_lacking
from pysemrobust.options.table import ELSEWHERE, HARMLESS, LACKING, OPTIONS, FitOptions, ModelOptions

__all__ = ["FitOptions", "ModelOptions", "checked_options"]

#: The words that each option with a closed list of them accepts.
CHOICES = {name: option.spellings for name, option in OPTIONS.items() if option.choices and not option.check}


def checked_options(options: Mapping[str, object]) -> FitOptions:
    """The options that were given, each in its one spelling: words in lower case, lists as tuples."""
    given: dict[str, object] = {}
    for name, value in options.items():
        if name in HARMLESS:
            continue
        if name not in OPTIONS:
            raise OptionError(_refusal(name))
        option = OPTIONS[name]
        takes_default = option.choices or option.kind == "switch"
        if value is None or (takes_default and isinstance(value, str) and value.lower() == "default"):
            continue
        try:
            given[name] = option.checked(value)
        except OptionError:
            refuse_lacking(name, value)
            raise
    if given.get("test") == ():
        given["test"] = ("standard",)
    return cast(FitOptions, given)


def _refusal(name: str) -> str:
    plain = name.lower().replace(".", "_")
    mend = f" Did you mean {ELSEWHERE[plain]!r}?" if plain in ELSEWHERE else ""
    if plain in LACKING:
        return (
            f"{name}= is an option of lavaan that pysemrobust lacks.{mend or ' Leave it out, or use lavaan.'}"
        )
    if plain in ("fit_measures", "standardized", "rsquare", "ci"):
        mend = " Give it to the fit's summary()."
    return f"Unknown option {name!r}.{mend or suggest(name, [*OPTIONS, *HARMLESS])}"
