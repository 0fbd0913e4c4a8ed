import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from famlib import InputError, Pedigree, simulate
from famlib.pedigree import drawing
from tests.reference.pedigree import frame, tangle


def drawn(ped, size=(8, 5), **options):
    figure = Figure(figsize=size)
    FigureCanvasAgg(figure)
    ax = ped.draw(figure.subplots(), **options)
    figure.canvas.draw()
    return ax


@pytest.mark.parametrize("selfing", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_layout_tells_the_truth_and_no_lines_cross(seed, selfing):
    ped = Pedigree.from_frame(tangle(40, seed, selfing), selfing=selfing)
    layout, xy = drawing._arrange(ped.genealogy, np.ones(2))
    who = np.array(layout.individual)
    assert set(who) == set(range(40))
    assert min(np.abs(a - b).max() for a, b in combinations(xy, 2)) > 0.99
    descents = []
    for mating in layout.matings:
        (left, y), (right, other_y) = sorted(
            map(tuple, xy[[mating.parents[0], mating.parents[-1]]])
        )
        assert y == other_y
        assert not ((xy[:, 1] == y) & (xy[:, 0] > left) & (xy[:, 0] < right)).any()
        for child in mating.children:
            parents = [p for p in (ped.father[who[child]], ped.mother[who[child]]) if p >= 0]
            assert list(who[mating.parents]) == parents and xy[child, 1] == y - 1
            descents.append((y, (left + right) / 2, xy[child, 0]))
    assert len(descents) == ((ped.father >= 0) | (ped.mother >= 0)).sum()
    for a, b in combinations(descents, 2):
        assert a[0] != b[0] or (a[1] - b[1]) * (a[2] - b[2]) >= 0


@pytest.mark.parametrize(
    ("text", "copies"),
    [
        ("a,f,m b,f,n c,g,n", 0),
        ("a,g,h b,g,h c,g,h x,a,v y,b,u z,c,w e,x,z", 0),
        ("son,bull,cow calf,son,cow", 1),
        ("a,s,m b,s,n c,s,o", 1),
        ("alone,,", 0),
    ],
    ids=["remarriage", "cousin marriage", "mother and son", "three mates", "one individual"],
)
def test_individuals_are_repeated_only_where_needed(text, copies):
    ped = Pedigree.from_frame(frame(text))
    assert len(drawn(ped).texts) == len(ped) + copies


def test_symbols_shades_and_labels():
    ped = Pedigree.from_frame(frame("c,f,m"))
    ax = drawn(ped, labels={"c": "two\nlines"}, affected=pd.Series({"f": True, "m": None}))
    assert [type(p).__name__ for p in ax.patches] == ["Rectangle", "Circle", "RegularPolygon"]
    assert [p.get_facecolor() == (1, 1, 1, 1) for p in ax.patches] == [False, True, True]
    assert [text.get_text() for text in ax.texts] == ["?", "two\nlines"]
    ax = drawn(ped, labels=False, affected=["c"])
    assert not ax.texts and ax.patches[2].get_facecolor() != (1, 1, 1, 1)


def test_ids_stay_text():
    ax = drawn(Pedigree.from_frame(frame(r"<b>,$x$,=1+1 $\nosuch{$,$x$,=1+1")))
    assert {text.get_text() for text in ax.texts} == {"<b>", "$x$", "=1+1", r"$\nosuch{$"}
    picture = io.StringIO()
    ax.figure.savefig(picture, format="svg")
    assert "<b>" not in picture.getvalue()


@pytest.mark.parametrize("size", [(6, 3), (16, 6)])
def test_sixty_labels_do_not_overlap(size):
    ped = simulate.kindreds([60], seed=3)
    ax = drawn(ped, size, labels={name: f"R1871{name}" for name in ped.ids})
    boxes = [artist.get_window_extent() for artist in [*ax.texts, *ax.patches]]
    assert len(boxes) == 120 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_refusals():
    with pytest.raises(InputError, match="limit is 500.*prune"):
        simulate.nuclear_families(200).draw()
    with pytest.raises(InputError, match="coded as 1 and 2"):
        simulate.nuclear_families(1).draw(affected={"1": 2})


@pytest.mark.parametrize(
    ("text", "bars", "arcs"),
    [
        ("a,f,m, s,f,m, b,f,m,", 0, 0),
        ("a,f,m,1 s,f,m, b,f,m,1", 1, 0),
        ("a,f,m,1 s,f,m, b,f,m,1 x,a,p, y,b,q, z,s,r,", 1, 0),
        ("a,,,1 b,,,1 x,a,p, y,b,q,", 0, 1),
    ],
)
def test_identical_twins_are_joined(text, bars, arcs):
    ax = drawn(Pedigree.from_frame(frame(text, "id,father,mother,mztwin")))
    lines = ax.collections[0].get_segments()
    y = next(label for label in ax.texts if label.get_text() == "a").get_position()[1]
    assert sum(a[1] == b[1] and 0.6 < a[1] - y < 0.9 for a, b in lines) == bars
    assert sum(type(patch).__name__ == "FancyArrowPatch" for patch in ax.patches) == arcs
