"""The table of all the waves side by side, made from that of each wave."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from lavaan_syntax import ParameterTable, Row, Variables
from pysemrobust.errors import ModelError
from pysemrobust.model.structure import row_name


@dataclass(frozen=True)
class WaveNames:
    """What each wave's variables are called side by side. The `constant` ones are the same in all."""

    labels: Sequence[str]
    constant: Collection[str]

    def __call__(self, name: str, group: int) -> str:
        return name if not name or name in self.constant else f"{name}[{self.labels[group - 1]}]"


def joint_tables(table: ParameterTable, names: WaveNames) -> tuple[ParameterTable, ParameterTable]:
    """The table by wave, and the same rows in one group. The covariances across waves have group 0.

    The covariates' moments are free, since a subject who is absent lacks them too.
    """
    pairs = [(row, _renamed(row, names)) for row in _distinct(table, names)]
    pairs += [(row, row._replace(group=1)) for row in _across(table, names)]
    numbers: dict[int, int] = {}
    by_wave, wide = [], []
    for place, (row, joint) in enumerate(pairs, 1):
        if row.free or row.exo:
            number = numbers.setdefault(row.free if row.free > 0 else -place, len(numbers) + 1)
            row, joint = (each._replace(free=number, value=None, exo=False) for each in (row, joint))
        by_wave.append(row)
        wide.append(joint)
    written = [row for row in table if not row.group]
    waves = {group: table.variables(group) for group in range(1, table.groups + 1)}
    variables = Variables(
        *(
            tuple(dict.fromkeys(names(name, group) for group, own in waves.items() for name in own[kind]))
            for kind in range(len(Variables._fields))
        )
    )
    shown = replace(table, rows=(*by_wave, *written), free_count=len(numbers))
    return shown, replace(shown, rows=(*wide, *written), groups=1, _variables=(variables,))


def _renamed(row: Row, names: WaveNames) -> Row:
    return row._replace(lhs=names(row.lhs, row.group), rhs=names(row.rhs, row.group), group=1)


def _distinct(table: ParameterTable, names: WaveNames) -> Iterator[Row]:
    """The parameter rows, with the moments of the constant covariates in their first wave only."""
    seen: dict[tuple[str, frozenset[str]], Row] = {}
    for row in (row for row in table if row.group):
        named = frozenset({row.lhs, row.rhs} - {""})
        first = seen.setdefault((row.op, named), row) if named.issubset(names.constant) else row
        if first is row:
            yield row
        elif row.label not in ("", first.label) or row.value != first.value:
            raise ModelError(
                f"{row.lhs!r} never changes within a subject, so with likelihood='full' {row_name(row)} is "
                "one parameter for all waves. Give it one label or value."
            )


def _across(table: ParameterTable, names: WaveNames) -> Iterator[Row]:
    """An indicator's residual covaries with itself in other waves, and every other source with all those.

    So nothing is assumed of how factors, covariates and outcomes move over time.
    """
    sources = {group: _sources(table, group, names.constant) for group in range(1, table.groups + 1)}
    for first, second in combinations(sources, 2):
        (structural, residuals), (later, later_residuals) = sources[first], sources[second]
        pairs = [(one, other) for one in structural for other in later]
        pairs += [(name, name) for name in residuals if name in later_residuals]
        for one, other in pairs:
            yield Row(names(one, first), "~~", names(other, second), 0, free=-1)


def _sources(table: ParameterTable, group: int, constant: Collection[str]) -> tuple[list[str], list[str]]:
    """A wave's variables that have a variance of their own: those that are no indicators, and those that are.

    A factor's only indicator is left out, as its covariances cannot be told from the factor's.
    """
    rows = [row for row in table if row.group == group and (row.free or row.exo or row.value != 0)]
    varying = {row.lhs for row in rows if row.op == "~~" and row.lhs == row.rhs}.difference(constant)
    loadings = [row for row in rows if row.op == "=~" and row.lhs != row.rhs]
    factors = [row.lhs for row in loadings]
    indicators = {row.rhs for row in loadings}
    lone = {row.rhs for row in loadings if factors.count(row.lhs) == 1 and row.lhs in varying}
    variables = table.variables(group)
    names = [name for name in (*variables.latent, *variables.observed) if name in varying - lone]
    return [name for name in names if name not in indicators], [name for name in names if name in indicators]
