"""One entry of the table of options. The command line's help reads it, so numpy is not imported with it."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from pysemrobust.errors import OptionError

#: What an option takes. A "matrix" is any object in Python, and a file for each group on the command line.
Kind = Literal["switch", "word", "whole", "real", "list", "mapping", "matrix"]


@dataclass(frozen=True)
class Option:
    """What `name: Annotated[type, Option(...)]` in a TypedDict says beside the type."""

    help: str
    #: In words, as most defaults depend on the data or on other options.
    default: str = ""
    #: Whether the value names a column, or several, that must be read beside the model's variables.
    column: bool = False
    #: Other spellings of the choices, in lower case, and what they stand for.
    aliases: Mapping[str, str] = field(default_factory=dict)
    #: A regular expression for choices that are too many to list.
    pattern: str = ""
    #: The smallest whole number allowed.
    least: int = 0
    #: Takes the name and the value, and stands in for the check that the type implies.
    check: Callable[[str, Any], object] | None = None
    #: What the command line's help calls the value, if not the kind's usual word.
    metavar: str = ""

    # `entries` reads the rest off the declaration.
    name: str = ""
    kind: Kind = "word"
    choices: tuple[str, ...] = ()
    takes_truth: bool = False

    @cached_property
    def spellings(self) -> dict[str, str]:
        """Each word that is accepted, and the one that checked options hold for it."""
        words = (re.sub("[-_]", ".", word.lower()) for word in self.choices)
        return {word: word for word in words} | dict(self.aliases)

    @property
    def explanation(self) -> str:
        """The help with the choices, in Markdown."""
        if not self.choices:
            return self.help
        words = ", ".join(f"`{word}`" for word in self.choices)
        return f"{self.help} {'Any' if self.kind == 'list' else 'One'} of {words}."

    @property
    def description(self) -> str:
        """The explanation with the default."""
        return f"{self.explanation} Default: {self.default}." if self.default else self.explanation

    def checked(self, value: Any) -> object:
        """The value in its one spelling: words in lower case, lists as tuples."""
        import numpy as np

        from pysemrobust.core.checks import truth

        if self.kind == "switch" or (self.takes_truth and isinstance(value, bool | np.bool_)):
            return truth(self.name, value)
        if self.check is not None:
            return self.check(self.name, value)
        if self.kind == "list":
            items = names(self.name, value)
            return tuple(map(self._chosen, items)) if self.choices else items
        if self.choices:
            return self._chosen(value)
        if self.kind == "whole":
            require(self.name, value, is_whole(value, self.least), f"a whole number, {self.least} or more")
            return int(value)
        if self.kind == "real":
            number = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
            require(self.name, value, number, "a number")
            return float(value)
        if self.kind == "mapping":
            require(self.name, value, isinstance(value, Mapping), "a dict")
            return dict(value)
        if self.kind == "word":
            wanted = "the name of one column" if self.column else "text"
            require(self.name, value, isinstance(value, str), wanted)
        return value

    def _chosen(self, value: object) -> str:
        from pysemrobust.core.checks import choice

        if self.pattern and isinstance(value, str) and re.fullmatch(self.pattern, value.strip().lower()):
            return value.strip().lower()
        return choice(self.name, value, self.spellings)


def entries(declared: type) -> dict[str, Option]:
    """The options of a TypedDict by name, each with what its type says."""
    found = {}
    for name, annotation in declared.__annotations__.items():
        hint, option = get_args(annotation)
        members = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
        types = {get_origin(member) or member for member in members} - {NoneType}
        choices = tuple(dict.fromkeys(_literals(hint)))
        found[name] = replace(
            option, name=name, kind=_kind(types), choices=choices, takes_truth=bool in types
        )
    return found


def _kind(types: set[object]) -> Kind:
    kinds: dict[object, Kind] = {
        Sequence: "list",
        Mapping: "mapping",
        Literal: "word",
        str: "word",
        float: "real",
        int: "whole",
        bool: "switch",
    }
    return next((kind for member, kind in kinds.items() if member in types), "matrix")


def _literals(hint: object) -> list[str]:
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [word for member in get_args(hint) for word in _literals(member)]


def require(name: str, value: object, met: object, wanted: str) -> None:
    """Unless `met`, refuse the value and say what is `wanted`."""
    if not met:
        text = repr(value)
        shown = text if len(text) < 60 and "\n" not in text else f"a {type(value).__name__}"
        raise OptionError(f"{name}= must be {wanted}, not {shown}.")


def is_whole(value: object, least: float = float("-inf")) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def names(name: str, value: Any) -> tuple[str, ...]:
    """One name or several, each once."""
    items = (value,) if isinstance(value, str) else value
    texts = isinstance(items, Collection) and all(isinstance(item, str) for item in items)
    require(name, value, texts, "a list of names")
    return tuple(dict.fromkeys(str(item) for item in items if item))


def as_given(name: str, value: Any) -> object:
    """The check of an option whose value only the code that uses it can judge."""
    return int(value) if is_whole(value) else value
