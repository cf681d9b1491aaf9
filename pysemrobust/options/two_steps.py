"""The check of `mm_list`."""

from collections.abc import Collection, Mapping
from typing import Any

from pysemrobust.core.option import names, require


def measurement_blocks(name: str, value: Any) -> tuple[str, ...]:
    """Each block in the one spelling "a+b", from that or from a list of names."""
    blocks = (
        list(value.values()) if isinstance(value, Mapping) else [value] if isinstance(value, str) else value
    )
    require(name, value, isinstance(blocks, Collection) and len(blocks), "a list of blocks of factors")
    return tuple("+".join(names(name, block)).replace(" ", "") for block in blocks)
