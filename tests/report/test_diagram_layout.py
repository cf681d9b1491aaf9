"""Legibility, measured on the layout with plain geometry."""

import random
from itertools import combinations

import numpy as np
import pytest

from pysemrobust.api.fit import fitted_of
from pysemrobust.report.diagram.graph import Graph, Link, Node, content_of
from pysemrobust.report.diagram.layout import lay_out
from pysemrobust.report.diagram.sheet import compose
from pysemrobust.report.diagram.values import Style
from tests.report.gallery import MODELS, fitted

TIMES = np.linspace(0, 1, 400)


def layouts(name, standardized=False):
    return [
        tile.layout for tile in compose(content_of(fitted_of(fitted(name)), Style(standardized), {})).tiles
    ]


def overlap(a, b):
    apart, reach = a.centre - b.centre, a.half + b.half
    return abs(apart.real) < reach.real and abs(apart.imag) < reach.imag


def enters(points, shape):
    x, y = (points - shape.centre).real / shape.half.real, (points - shape.centre).imag / shape.half.imag
    return ((np.hypot(x, y) if shape.ellipse else np.maximum(abs(x), abs(y))) < 0.97).any()


def faults(layout):
    boxes = [(link, box) for link, mark in layout.marks.items() for box in mark.boxes]
    boxes += layout.shapes.items()
    found = [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if a != b and overlap(one, other)]
    for link, mark in layout.marks.items():
        points = mark.curve.at(TIMES)
        found += [(link, owner) for owner, box in boxes if owner != link and enters(points, box)]
    return found


@pytest.mark.parametrize(
    "name", [name for name in MODELS if name not in ("robust", "moments", "unconverged")]
)
def test_nothing_touches_anything_else(name):
    for layout in layouts(name, standardized=name in ("three factors", "democracy")):
        assert faults(layout) == []


def test_democracy_is_drawn_as_in_the_textbook():
    at = {name: shape.centre for name, shape in layouts("democracy")[0].shapes.items()}
    assert at["x1"].imag < at["ind60"].imag < at["dem60"].imag == at["dem65"].imag < at["y1"].imag
    assert sorted((f"y{j}" for j in range(8, 0, -1)), key=lambda name: at[name].real) == [
        f"y{j}" for j in range(1, 9)
    ]


def test_a_mediator_stands_off_the_direct_path():
    at = {name: shape.centre for name, shape in layouts("mediation")[0].shapes.items()}
    assert at["x1"].real < at["x4"].real < at["x7"].real
    assert at["x1"].imag == at["x7"].imag != at["x4"].imag


def test_many_indicators_stay_within_a_page_width():
    assert 2 * layouts("thirty indicators")[0].frame.half.real < 600


def test_longer_covariances_arch_over_shorter_ones():
    marks = layouts("thirty indicators")[0].marks
    left = [marks[Link("covariance", "f1", f"f{k}")].curve.at(TIMES).real.min() for k in (2, 3, 4, 5)]
    assert (np.diff(left) < -25).all()


def random_graph(rng):
    """Factors with cross-loadings, and any paths and covariances among all the variables."""
    latent = [f"f{k}" for k in range(rng.randint(0, 4))]
    observed = [f"v{k}" for k in range(rng.randint(2, 10))]
    names = latent + observed
    links = [Link("loading", f, v) for f in latent for v in rng.sample(observed, rng.randint(0, 2))]
    for kind in ("regression", "covariance"):
        links += [Link(kind, *rng.sample(names, 2)) for _ in range(rng.randint(0, 5))]
    links += [Link(kind, name, name) for name in names for kind in ("variance", "mean") if rng.random() < 0.5]
    nodes = tuple(Node(name, name in latent, False) for name in names)
    return Graph(nodes, tuple(dict.fromkeys(links)))


@pytest.mark.parametrize("seed", range(25))
def test_any_graph_is_drawn_whole_with_its_variables_apart(seed):
    graph = random_graph(random.Random(seed))
    layout = lay_out(graph, dict.fromkeys(graph.links, 23.0))
    assert set(layout.marks) == set(graph.links)
    assert not any(overlap(a, b) for a, b in combinations(layout.shapes.values(), 2))
    for link, mark in layout.marks.items():
        head = layout.shapes[link.head]
        assert enters(np.array([mark.curve.end]), head._replace(half=head.half + 3 + 3j))
        assert overlap(mark.value, layout.frame)
