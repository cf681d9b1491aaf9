"""The part that each variable plays in the formulas of one group and level."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from ..model import Model, Term, Vector
from ..table import Variables


class Roles(NamedTuple):
    variables: Variables
    endogenous: tuple[str, ...]  # observed, and not an exogenous covariate
    latent_x: tuple[str, ...]  # factors that nothing explains
    outcomes: tuple[str, ...]  # regressed on something, and neither a predictor nor an indicator
    single_indicators: frozenset[str]
    thresholds: Mapping[str, int]
    efa: Mapping[str, str]  # the block of each exploratory factor
    composites: Mapping[str, tuple[str, ...]]  # the indicators of each

    @property
    def covarying(self) -> list[tuple[str, ...]]:
        """The sets that covary whatever the options: an exploratory block, and a composite's indicators."""
        blocks: dict[str, list[str]] = {}
        for factor, block in self.efa.items():
            blocks.setdefault(block, []).append(factor)
        return [*map(tuple, blocks.values()), *self.composites.values()]

    def follows_from_composite(self, lhs: str, op: str, rhs: str) -> bool:
        """Whether this is a composite's variance or intercept, or a covariance among its indicators."""
        if lhs in self.composites:
            return op == "~1" or (op == "~~" and lhs == rhs)
        return op == "~~" and any(lhs in names and rhs in names for names in self.composites.values())


def _mentions(terms: Sequence[Term]) -> list[dict[str, None]]:
    """The factors, indicators, regressed variables, predictors and otherwise described, as ordered sets."""
    loadings, paths, covariances = ([term for term in terms if term.op == op] for op in ("=~", "~", "~~"))
    described = [term.lhs for term in covariances] + [term.rhs for term in covariances]
    regressed = {term.lhs: None for term in paths}
    # A product with a regressed variable is itself endogenous.
    products = [term.rhs for term in paths if ":" in term.rhs]
    regressed |= {name: None for name in products if any(part in regressed for part in name.split(":"))}
    return [
        {term.lhs: None for term in terms if term.op in ("=~", "<~")},
        {term.rhs: None for term in loadings} | {term.rhs: None for term in terms if term.op == "<~"},
        regressed,
        {term.rhs: None for term in paths},
        dict.fromkeys(described + [term.lhs for term in terms if term.op in ("~1", "|", "~*~")]),
    ]


def _in_order(names: Iterable[str], order: Sequence[str]) -> tuple[str, ...]:
    """The names that `order` has, as it has them, and then the others."""
    rest = dict.fromkeys(names)
    return tuple(dict.fromkeys([*(name for name in order if name in rest), *rest]))


def oriented(terms: Sequence[Term], order: Sequence[str] = ()) -> Sequence[Term]:
    """The terms, with each covariance turned so that its earlier variable is on the left."""
    if not any(term.op == "~~" and term.lhs != term.rhs for term in terms):
        return terms
    latent, *others = _mentions(terms)
    names = dict.fromkeys([*latent, *_in_order(chain(*others), order)])
    rank = {name: index for index, name in enumerate(names)}
    return [
        replace(term, lhs=term.rhs, rhs=term.lhs)
        if term.op == "~~" and rank[term.rhs] < rank[term.lhs]
        else term
        for term in terms
    ]


def find_roles(
    model: Model, terms: Sequence[Term], thresholds: Mapping[str, int], order: Sequence[str] = ()
) -> Roles:
    """Classify the variables of one group's terms."""
    latent, indicators, regressed, predictors, described = _mentions(terms)
    _check_latent(model, terms, latent)
    explained = indicators | regressed
    observed = _in_order((name for name in explained | predictors | described if name not in latent), order)
    exogenous = {
        name: None
        for name in _in_order(predictors, order)
        if name not in latent and name not in explained and name not in described
    }
    endogenous = tuple(name for name in observed if name not in exogenous)
    counts = _threshold_counts(model, [term for term in terms if term.op == "|"], thresholds)
    counts = {name: counts[name] for name in endogenous if name in counts}
    final = {
        name: None
        for name in _in_order(regressed, order)
        if name not in predictors and name not in indicators
    }
    return Roles(
        Variables(observed, tuple(latent), tuple(exogenous), tuple(counts)),
        endogenous,
        latent_x=tuple(name for name in latent if name not in explained),
        outcomes=(*(name for name in latent if name in final), *(n for n in final if n not in latent)),
        single_indicators=_single_indicators([term for term in terms if term.op == "=~"]),
        thresholds=counts,
        efa=_efa_blocks(model, terms),
        composites=_composites(model, terms, latent),
    )


def _efa_blocks(model: Model, terms: Sequence[Term]) -> dict[str, str]:
    blocks: dict[str, Vector] = {}
    for term in terms:
        block = term.modifiers.efa
        if block and (term.op != "=~" or len(block) > 1):
            raise model.error(term.offset, "efa() takes one name, and belongs on the left of '=~'")
        if term.op == "=~" and blocks.setdefault(term.lhs, block) != block:
            message = f"all the loadings of '{term.lhs}' must be in one efa() block, or in none"
            raise model.error(term.offset, message)
    return {factor: str(block[0]) for factor, block in blocks.items() if block}


def _composites(
    model: Model, terms: Sequence[Term], latent: Mapping[str, None]
) -> dict[str, tuple[str, ...]]:
    found: dict[str, list[str]] = {}
    for term in terms:
        if term.op == "<~":
            if term.rhs in latent:
                raise model.error(
                    term.offset, f"a composite is made of observed variables; '{term.rhs}' is none"
                )
            found.setdefault(term.lhs, []).append(term.rhs)
    for term in terms:
        if term.op == "=~" and term.lhs in found:
            mend = "regress those variables on it with '~', or set composites=False for lavaan 0.6's model"
            raise model.error(term.offset, f"'{term.lhs}' is a composite, so it has no '=~'; {mend}")
    return {name: tuple(indicators) for name, indicators in found.items()}


def _single_indicators(loadings: list[Term]) -> frozenset[str]:
    """The variables that alone measure one factor, and measure no other."""
    sizes = Counter([term.lhs for term in loadings])
    alone = [term.rhs for term in loadings if sizes[term.lhs] == 1 and term.lhs != term.rhs]
    if not alone:
        return frozenset()
    uses = Counter([term.rhs for term in loadings])
    return frozenset(name for name in alone if uses[name] == 1)


def _threshold_counts(model: Model, written: list[Term], given: Mapping[str, int]) -> dict[str, int]:
    counts = dict(given)
    for term in written:
        number = int(term.rhs[1:])
        if number > given.get(term.lhs, number):
            count = given[term.lhs]
            message = f"'{term.lhs}' has {count + 1} categories, so its last threshold is t{count}"
            raise model.error(term.offset, message)
        counts[term.lhs] = max(number, counts.get(term.lhs, 0))
    return counts


def _check_latent(model: Model, terms: Sequence[Term], latent: Mapping[str, None]) -> None:
    for term in terms:
        if term.op in ("|", "~*~") and term.lhs in latent:
            raise model.error(term.offset, f"'{term.op}' is for observed variables; '{term.lhs}' is a factor")
        for name in (term.lhs, term.rhs):
            if ":" in name and any(part in latent for part in name.split(":")):
                message = f"'{name}' is a product with a factor; fit it with sam(), or use product indicators"
                raise model.error(term.offset, message)
