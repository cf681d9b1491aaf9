"""lavaan's model syntax: text to a model, and a model to lavaan's parameter table.

>>> table = parameter_table(parse("f =~ y1 + y2 + y3"))
>>> len(table), table.free_count
(7, 6)
"""

from .errors import ModelSyntaxError
from .expression import Expression
from .model import Model
from .options import CALL_DEFAULTS, TableOptions
from .reading.parser import parse
from .records.rows import model_from_rows
from .table import ParameterTable, Row, Variables
from .tabulation.constraints import parse_constraints
from .tabulation.tabulate import parameter_table

__all__ = [
    "CALL_DEFAULTS",
    "Expression",
    "Model",
    "ModelSyntaxError",
    "ParameterTable",
    "Row",
    "TableOptions",
    "Variables",
    "model_from_rows",
    "parameter_table",
    "parse",
    "parse_constraints",
]
