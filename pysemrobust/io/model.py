"""Reading a model from a file of lavaan syntax, an R script, or an R Markdown or Quarto document."""

import os
import re
import sys
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

from lavaan_syntax import Model, model_from_rows, parse
from pysemrobust.core.memo import MODELS_KEPT
from pysemrobust.errors import ModelError, OptionError, own_syntax_errors
from pysemrobust.io.encoding import text_file
from pysemrobust.io.options import given_options
from pysemrobust.io.paths import readable_file

if TYPE_CHECKING:
    import pandas as pd

_DOCUMENTS = (".rmd", ".qmd")
_DATA_FILES = (".csv", ".tsv", ".dta", ".sav", ".zsav", ".xlsx", ".xls", ".parquet", ".rds", ".rdata")
_LARGEST = 50_000_000
_R_ASSIGNMENT = re.compile(r"""^[ \t]*[\w.$]+[ \t]*(<-|=)\s*(["']|paste0?\(|[rR]["'])""", re.MULTILINE)
_FENCE = re.compile(r"^[ \t]*```.*", re.MULTILINE)


def read_model(
    path: str | os.PathLike[str], name: str | None = None, *, encoding: str | None = None
) -> Model:
    """Read the lavaan model in a file. R code (.R, .Rmd, .qmd) is searched for it, and never run.

    Args:
        path: A file of lavaan syntax, or of R code.
        name: The variable to take, where R code holds several models. "m:12" is `m` as set on line 12.
        encoding: The file's character set, if it is not UTF-8 or UTF-16.

    Returns:
        The parsed model, which any fit takes.

    Raises:
        ModelError: If the file holds no model, or several. A `ModelSyntaxError` has the line and column.

    Examples:
        >>> import pysemrobust as psr
        >>> list(psr.read_model("examples/holzinger.lav").latent)
        ['visual', 'textual', 'speed']
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"read_model takes the path of a file, not {type(path).__name__}.")
    if not isinstance(name, str | None):
        raise OptionError(f"name= must be text, not {name!r}.")
    file = readable_file(path, ModelError)
    text = _text(file, encoding)
    suffix = file.suffix.lower()
    with own_syntax_errors():
        if suffix == ".r" or suffix in _DOCUMENTS or _R_ASSIGNMENT.search(text):
            from pysemrobust.io.rcode.models import model_in_script

            return model_in_script(text, file.name, name, document=suffix in _DOCUMENTS)
        if name is not None:
            raise OptionError(f"name= picks a model out of R code, and {file.name} has none. Leave it out.")
        return parse(_FENCE.sub("", text))


@lru_cache(MODELS_KEPT)
def _parsed(text: str) -> Model:
    return parse(text)


def load_model(model: "str | os.PathLike[str] | Model | pd.DataFrame") -> Model:
    """Return the model that is given as text, as a path, as lavaan's parameter table or as itself."""
    if isinstance(model, Model):
        return model
    if is_parameter_table(model):
        return _tabulated_model(model)
    if isinstance(model, os.PathLike) or (isinstance(model, str) and _is_path(model)):
        return read_model(model)
    if not isinstance(model, str):
        raise ModelError(
            f"The model must be text, a path, a Model or a parameter table, not {type(model).__name__}."
        )
    with own_syntax_errors():
        return _parsed(model)


def is_parameter_table(model: object) -> "TypeGuard[pd.DataFrame]":
    """Tell whether a model is given as a frame. That lists every parameter, so no default may add one."""
    # No frame can exist before pandas is imported, and reading a model's text should not import it.
    return "pandas" in sys.modules and isinstance(model, sys.modules["pandas"].DataFrame)


def _tabulated_model(table: "pd.DataFrame") -> Model:
    if not {"lhs", "op", "rhs"} <= set(table.columns):
        raise ModelError(
            "The model is a data frame without the columns lhs, op and rhs of a parameter table. "
            "The model comes first, then the data."
        )
    if "free" not in table.columns:
        raise ModelError(
            "The parameter table has no column 'free', so it does not say which parameters are fixed. "
            "Take it from lavaan's parTable(), not from parameterEstimates()."
        )
    if table.empty or table.columns.has_duplicates:
        raise ModelError("The parameter table must have some rows, and no two columns of one name.")
    cells = table.astype(object).where(table.notna(), None).itertuples(index=False, name=None)
    with own_syntax_errors():
        return model_from_rows(dict(zip(map(str, table.columns), row, strict=True)) for row in cells)


def _is_path(text: str) -> bool:
    if "\n" in text or not text.strip():
        return False
    # A tilde may be a home folder, or part of a short name on Windows.
    syntax = re.sub(r"^~[\w.-]*(?=[/\\])|(?<=\w)~\d(?=[/\\]|\.[a-zA-Z])", "", text)
    return not re.search(r"[~∼˜=<>|#!+]", syntax) or os.path.isfile(os.path.expanduser(text))


def _text(file: Path, encoding: str | None) -> str:
    given_options({"encoding": encoding})
    if file.suffix.lower() in _DATA_FILES or file.stat().st_size > _LARGEST:
        raise ModelError(f"{file.name} seems to be data, not a model. The model comes first, then the data.")
    with text_file(file, encoding, ModelError).open() as stream:
        text = stream.read()
    if text.startswith("{\\rtf"):
        raise ModelError(f"{file.name} is rich text. Save it as plain text.")
    if not text.strip():
        raise ModelError(f"{file.name} is empty.")
    return text
