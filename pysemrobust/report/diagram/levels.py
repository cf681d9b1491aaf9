"""The rows of a diagram, as the field draws them.

From first to last: the indicators of exogenous factors; the exogenous variables; mediators; the other
factors, at level 0; their indicators, at 1; and at 2 what touches only those, such as a general factor or a
time-varying covariate.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from pysemrobust.report.diagram.graph import Graph


@dataclass(frozen=True)
class Levels:
    """`level` lists causes before effects. `indicators` are each factor's observed ones."""

    level: dict[str, int]
    indicators: dict[str, list[str]]
    neighbours: dict[str, list[str]]  # by an arrow either way

    @property
    def leaves(self) -> set[str]:
        return {name for names in self.indicators.values() for name in names}


def assign_levels(graph: Graph) -> Levels:
    latent = {node.name for node in graph.nodes if node.latent}
    indicators: dict[str, list[str]] = {}
    neighbours: dict[str, list[str]] = {node.name: [] for node in graph.nodes}
    for link in graph.links:
        if link.kind == "loading" and link.head not in latent:
            indicators.setdefault(link.tail, []).append(link.head)
        if link.directed:
            neighbours[link.tail].append(link.head)
            neighbours[link.head].append(link.tail)
    leaves = {name for names in indicators.values() for name in names}
    far = _far_side(indicators, neighbours, leaves)
    core = [name for name in neighbours if name not in leaves and name not in far]
    arrows = [(a.tail, a.head) for a in graph.links if a.directed and a.tail in core and a.head in core]
    upper = _upper_factors(graph, {name: indicators[name] for name in core if name in indicators}, arrows)
    base = {name for name in core if name in indicators and name not in upper}
    while reached := {head for tail, head in arrows if tail in base} - base:
        base |= reached
    free = heights(core, arrows)
    height = heights(core, [(tail, head) for tail, head in arrows if tail not in base])
    top, caused = max(max(height.values(), default=0), int(bool(base))), {head for _, head in arrows}
    level = {
        name: 0 if name in base else -height[name] if name in caused else -top
        for name in sorted(core, key=lambda name: -free[name])
    }
    above = {name for factor in upper for name in indicators[factor]}
    level |= {name: -top - 1 if name in above else 1 for name in neighbours if name in leaves}
    return Levels(level | dict.fromkeys(far, 2), indicators, neighbours)


def _far_side(
    indicators: dict[str, list[str]], neighbours: dict[str, list[str]], leaves: set[str]
) -> list[str]:
    """What belongs beyond the indicators: covariates of theirs, and factors that cut across other factors."""
    far: list[str] = []
    for name in reversed(neighbours):
        if name in leaves or not neighbours[name] or not leaves.issuperset(neighbours[name]):
            continue
        own = set(indicators.get(name, ()))
        shared = [own & set(names) for other, names in indicators.items() if other not in (name, *far)]
        across = any(a.isdisjoint(b) for a, b in combinations(filter(None, shared), 2))
        if not own or (across and own == set().union(*shared)):
            far.insert(0, name)
    return far


def _upper_factors(graph: Graph, indicators: dict[str, list[str]], arrows: list[tuple[str, str]]) -> set[str]:
    """The exogenous factors whose indicators can go on top, since nothing ties them to the rest."""
    upper = set(indicators) - {head for _, head in arrows}
    while True:
        leaves = {name for factor in upper for name in indicators[factor]}
        ends = [pair for link in graph.links for pair in ((link.tail, link.head), (link.head, link.tail))]
        tied = {a for a, b in ends if a in leaves and b not in leaves and b not in upper}
        if not tied:
            return upper if any(tail in upper for tail, _ in arrows) else set()
        upper = {factor for factor in upper if tied.isdisjoint(indicators[factor])}


def heights(names: list[str], arrows: list[tuple[str, str]]) -> dict[str, int]:
    """The length of the longest path from each variable. Those of a feedback loop count as one."""
    place = {name: j for j, name in enumerate(names)}
    adjacent = np.zeros((len(names), len(names)))
    for tail, head in arrows:
        adjacent[place[tail], place[head]] = 1
    loop = dict(zip(names, connected_components(adjacent, connection="strong")[1].tolist(), strict=True))
    steps = [(loop[tail], loop[head]) for tail, head in arrows if loop[tail] != loop[head]]
    height = dict.fromkeys(loop.values(), 0)
    while raised := {tail: height[head] + 1 for tail, head in steps if height[tail] <= height[head]}:
        height |= raised
    return {name: height[loop[name]] for name in names}
