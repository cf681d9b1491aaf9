"""efa() blocks that no rotation would leave as they are, under rotation="none"."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, starmap
from typing import cast

from lavaan_syntax import Model, parse
from lavaan_syntax.model import Modifiers, Term
from pysemrobust.options.checks import FitOptions


def as_confirmatory(model: Model, options: FitOptions) -> tuple[Model, FitOptions]:
    """If a block's factors are not treated alike, the ordinary model that lavaan fits for it.

    Its factors are uncorrelated and of variance 1, and the k-th does not load on its first k − 1 items.
    """
    if options.get("rotation") != "none" or options.keys() & {"rotation_args", "rotation_se", "group_equal"}:
        return model, options
    blocks: dict[tuple[int, object], dict[str, None]] = {}
    for term in (term for term in model.terms if term.modifiers.efa):
        blocks.setdefault((term.block, term.modifiers.efa), {})[term.lhs] = None
    each = [(model, section, list(factors)) for (section, _), factors in blocks.items()]
    if all(starmap(_alike, each)) or any(starmap(_tied, each)):
        return model, options
    terms = [term for term in model.terms if not term.modifiers.efa]
    written = {(term.block, frozenset((term.lhs, term.rhs))) for term in terms}
    for (section, _), factors in reversed(blocks.items()):
        terms[:0] = _loadings(model, section, list(factors))
        for pair in (*((name, name) for name in factors), *combinations(factors, 2)):
            if (section, frozenset(pair)) not in written:
                terms.append(
                    Term(pair[0], "~~", pair[1], Modifiers(fixed=(float(pair[0] == pair[1]),)), section)
                )
    again = replace(parse(str(replace(model, terms=tuple(terms)))), notes=model.notes)
    return again, cast(FitOptions, {name: value for name, value in options.items() if name != "rotation"})


def _terms_of(model: Model, section: int, factor: str) -> list[Term]:
    return [term for term in model.terms if term.block == section and factor in (term.lhs, term.rhs)]


def _alike(model: Model, section: int, factors: Sequence[str]) -> bool:
    """Whether each factor has the same terms with the other variables, and they fix the same values."""
    patterns = {
        frozenset(
            (term.op, term.lhs == factor, *{term.lhs, term.rhs} - {factor}, term.modifiers.fixed)
            for term in _terms_of(model, section, factor)
            if term.op != "~~" or not {term.lhs, term.rhs} <= set(factors)
        )
        for factor in factors
    }
    return len(patterns) == 1


def _tied(model: Model, section: int, factors: Sequence[str]) -> bool:
    """Whether an equality or a bound joins the factors' parameters. Their signs would then decide the fit."""
    terms = {term for factor in factors for term in _terms_of(model, section, factor)}
    labels = [label for term in terms for label in set(term.modifiers.label) if label]
    return bool(labels) and (
        len(set(labels)) < len(labels) or any(line.op != ":=" for line in model.constraints)
    )


def _loadings(model: Model, section: int, factors: Sequence[str]) -> Iterator[Term]:
    for rank, factor in enumerate(factors):
        own = (
            term for term in _terms_of(model, section, factor) if term.modifiers.efa and term.lhs == factor
        )
        for place, term in enumerate(own):
            fixed = term.modifiers.fixed or ((0.0,) if place < rank else (None,))
            yield replace(term, modifiers=term.modifiers._replace(fixed=fixed, efa=()))
