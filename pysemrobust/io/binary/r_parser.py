"""rdata's parser, taught to pass over the objects that it lacks.

Functions and fitted models hold such objects, and a workspace can only be parsed from end to end.
The type numbers are those of "R Internals", under "Serialization Formats".
"""

import sys
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject
from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
from rdata.parser._xdr import ParserXDR

_WEAK_REFERENCE, _RAW = 23, 24
_PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND, _NULL = 247, 248, 250, 252, 254
_LACKING = (_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND)
_HAS_ATTRIBUTES = 1 << 9
#: Byte code gives these types in a number of their own, and no flags follow.
_WITHOUT_FLAGS = frozenset(kind.value for kind in BYTECODE_SPECIAL_SET)
#: The parser recurses once for each item of a pair list, such as a workspace or a function's body.
_DEPTH = 20_000


class _Parser(ParserXDR):
    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int not in _WITHOUT_FLAGS:
            flags = int.from_bytes(self.file.read(4))
            if (flags & 0xFF) in _LACKING:
                return self._passed_over(flags, references)
            self.file.seek(-4, 1)
        return super().parse_R_object(references, bytecode_rep_list, info_int)

    def _passed_over(self, flags: int, references: list[RObject]) -> RObject:
        kind, null = flags & 0xFF, RObject(parse_r_object_info(_NULL), None, None)
        if kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            self._parse_vector_value(references)
        if kind in (_WEAK_REFERENCE, _PERSISTENT, _PACKAGE):
            references.append(null)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return null


def parse_portable(content: bytes) -> RData:
    """Parse what follows the mark "X" of R's default format."""
    parser = _Parser(memoryview(content), expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEPTH))
    try:
        parsed = parser.parse_all()
    finally:
        sys.setrecursionlimit(limit)
    parser.check_complete()
    return parsed
