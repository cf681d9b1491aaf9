"""Invariance over time in wide data: which items repeat, and the table's rows at each step.

The steps are those across groups. The first wave, in the first group, is the reference: it keeps what the
configural model fixes, and the others are freed as far as the equalities identify them.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from lavaan_syntax import Model, parse
from lavaan_syntax.model import Term
from lavaan_syntax.tabulation.ties import canonical
from pysemrobust.errors import DataError, ModelError, OptionError, listed, suggest
from pysemrobust.problem import Problem
from pysemrobust.sample.rows.dataset import value_text
from pysemrobust.sample.rows.raw import ordinal_categories

#: One variable's names, wave by wave.
Chain = tuple[str, ...]


@dataclass(frozen=True)
class Waves:
    """For each construct's chain of factors, the chains of its items."""

    constructs: Mapping[Chain, Sequence[Chain]]

    @classmethod
    def of(cls, model: Model, waves: object) -> "Waves":
        """A factor's first item is the next wave's first item, and so on."""
        example = "waves={'mood': ['mood1', 'mood2']}"
        if not isinstance(waves, Mapping) or not waves:
            raise OptionError(f"waves= must give each construct's factors in the order of time: {example}.")
        constructs: dict[Chain, list[Chain]] = {}
        for name, factors in waves.items():
            if not isinstance(factors, list | tuple) or len(factors) < 2:
                raise OptionError(f"In waves=, {name!r} needs a list of two or more factors: {example}.")
            items = [_items(model, factor) for factor in factors]
            if len(set(map(len, items))) > 1:
                counts = ", ".join(f"{f} has {len(own)}" for f, own in zip(factors, items, strict=True))
                raise ModelError(
                    f"The factors of {name!r} must list the same items in the same order, but {counts}. "
                    "For a scale that changed, edit the text of .syntax() for the items that all waves have."
                )
            constructs[tuple(factors)] = list(zip(*items, strict=True))
        found = cls(constructs)
        named = [name for chain in (*waves.values(), *found.items) for name in chain]
        if twice := [name for name in dict.fromkeys(named) if named.count(name) > 1]:
            raise ModelError(f"In waves=, {listed(twice)} stands at two waves, or is matched in two ways.")
        return found

    @property
    def items(self) -> list[Chain]:
        return list(dict.fromkeys(chain for chains in self.constructs.values() for chain in chains))

    def notes(self) -> Iterator[str]:
        """Warnings where the items' names suggest another match than their order does."""
        for factors, chains in self.constructs.items():
            first, *later = (_stems(names) for names in zip(*chains, strict=True))
            for factor, stems in zip(factors[1:], later, strict=True):
                if stems != first and sorted(stems) == sorted(first):
                    yield (
                        f"Items are matched over time by their order, and {factor} seems to list them in "
                        f"another order than {factors[0]}. Write them in the same order."
                    )

    def with_covariances(self, model: Model) -> Model:
        """The model with each item's residuals covarying over time, where it does not say otherwise."""
        written = {frozenset((term.lhs, term.rhs)) for term in model.terms if term.op == "~~"}
        pairs = [pair for chain in self.items for pair in combinations(chain, 2)]
        added = [
            Term(first, "~~", second) for first, second in pairs if frozenset((first, second)) not in written
        ]
        return parse(str(replace(model, terms=(*model.terms, *added))))

    def require_same_categories(self, problem: Problem) -> None:
        data, ordinal = problem.data, problem.table.variables().ordinal
        if data is None or not ordinal:
            return
        values = ordinal_categories(data, [group.positions for group in problem.sample.groups], ordinal)
        texts = {
            name: ", ".join(
                data.levels[name][int(v) - 1] if name in data.levels else value_text(v) for v in own
            )
            for name, own in values.items()
        }
        for first, *later in self.items:
            for name in later:
                if texts.get(name) != texts.get(first):
                    raise DataError(
                        f"{first!r} has the categories ({texts.get(first, 'none')}), and {name!r} "
                        f"({texts.get(name, 'none')}). An item must be continuous at all waves, or ordinal "
                        "with the same categories: merge or recode them."
                    )


def _items(model: Model, factor: object) -> list[str]:
    if factor not in model.latent:
        raise ModelError(f"waves= names {factor!r}, which is no factor.{suggest(str(factor), model.latent)}")
    items = list(dict.fromkeys(term.rhs for term in model.terms if (term.lhs, term.op) == (factor, "=~")))
    if not items or any(item in model.latent for item in items):
        raise ModelError(
            f"waves= takes factors whose indicators are observed, and those of {factor!r} are not."
        )
    return items


def _shared_start(names: Sequence[str]) -> int:
    alike = [len(set(letters)) == 1 for letters in zip(*names, strict=False)]
    return [*alike, False].index(False)


def _stems(names: Sequence[str]) -> list[str]:
    """The names without the beginning and the end that they share."""
    start, end = _shared_start(names), _shared_start([name[::-1] for name in names])
    return [name[start : len(name) - end] for name in names]


class WaveRows:
    """The configural table's rows, with some kinds of parameters held equal over time and groups."""

    def __init__(
        self, waves: Waves, problem: Problem, equal: Collection[str], partial: Sequence[str]
    ) -> None:
        self.rows, self.groups = list(problem.table), range(1, problem.table.groups + 1)
        self.places = {(*row[:3], row.group): place for place, row in enumerate(self.rows)}
        self.equal, self.partial = equal, {canonical(name) for name in partial}
        self.scale = "~*~" if problem.switches.get("parameterization", "delta") == "delta" else "~~"
        self.last = problem.table.free_count
        #: The names of the parameters that are held equal, or would be but for `partial`.
        self.covered: set[str] = set()
        for factors, chains in waves.constructs.items():
            self._construct(factors, chains)
        for chain in waves.items:
            self._item(chain)

    def _find(self, left: Chain, op: str, right: Chain | str) -> list[int]:
        """A parameter's places, with the reference first."""
        pairs = list(zip(left, [right] * len(left) if isinstance(right, str) else right, strict=True))
        return [self.places[lhs, op, rhs, group] for group in self.groups for lhs, rhs in pairs]

    def _released(self, place: int) -> bool:
        return "".join(self.rows[place][:3]) in self.partial

    def _free(self, place: int, *, written: bool = False) -> None:
        """Free what is fixed by default; or, if `written`, by the model's text too."""
        if not (row := self.rows[place]).free and (written or not row.user):
            self.last += 1
            self.rows[place] = row._replace(free=self.last, value=None)

    def _tie(self, places: Sequence[int]) -> None:
        """Hold those equal that are not released. If one is fixed, the free ones take its value."""
        self.covered.update("".join(self.rows[place][:3]) for place in places)
        members = [self.rows[place] for place in places if not self._released(place)]
        numbers, fixed = {row.free for row in members} - {0}, [row for row in members if not row.free]
        for place, row in enumerate(self.rows):
            if row.free in numbers:
                self.rows[place] = (
                    row._replace(free=0, value=fixed[0].value) if fixed else row._replace(free=min(numbers))
                )

    def _hold(self, places: Sequence[int]) -> None:
        """`_tie`, where a released marker stays fixed in the reference alone."""
        if any(map(self._released, places)):
            for place in places[1:]:
                self._free(place, written=True)
        self._tie(places)

    def _construct(self, factors: Chain, chains: Sequence[Chain]) -> None:
        if "loadings" in self.equal:
            loadings = [self._find(factors, "=~", chain) for chain in chains]
            marked = any(self.rows[places[0]].value for places in loadings)
            for places in loadings:
                self._hold(places)
            for place in () if marked else self._find(factors, "~~", factors)[1:]:
                self._free(place, written=True)
        if "intercepts" in self.equal:
            # In a growth curve of the factors, their fixed intercepts are part of the hypothesis.
            explained = any(row.op == "=~" and row.rhs in factors for row in self.rows)
            for place in self._find(factors, "~1", "")[1:]:
                self._free(place, written=not explained)

    def _item(self, chain: Chain) -> None:
        ranks = [row.rhs for row in self.rows if (row.lhs, row.op, row.group) == (chain[0], "|", 1)]
        if ranks:
            self._ordinal(chain, [self._find(chain, "|", rank) for rank in ranks])
        if "intercepts" in self.equal:
            (self._tie if ranks else self._hold)(self._find(chain, "~1", ""))
        if "residuals" in self.equal:
            self._tie(self._find(chain, "~~", chain))

    def _ordinal(self, chain: Chain, thresholds: Sequence[Sequence[int]]) -> None:
        """One equal threshold identifies a response's origin, and two of them or of its intercept its scale.

        An equal loading stands in for thresholds that are released.
        """
        intercepts, scales = self._find(chain, "~1", ""), self._find(chain, self.scale, chain)
        for places in thresholds:
            self._tie(places)
        for later in range(1, len(scales)):
            *shared, origin = (
                not (self._released(places[0]) or self._released(places[later]))
                for places in (*thresholds, intercepts)
            )
            if any(shared):
                self._free(intercepts[later])
            count = len(shared) if "loadings" in self.equal else sum(shared)
            if count + (origin and "intercepts" in self.equal) > 1:
                self._free(scales[later])


def require_covered(partial: Sequence[str], covered: Collection[str]) -> None:
    for name in partial:
        if canonical(name) not in covered:
            raise OptionError(
                f"{name!r} cannot be left free: it is none of the loadings, thresholds, intercepts and "
                f"residual variances that the steps hold equal.{suggest(canonical(name), covered)}"
            )
