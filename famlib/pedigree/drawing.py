"""Pedigrees in the standard symbols. Imported only when something is drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle, FancyArrowPatch, Patch, Rectangle, RegularPolygon
from matplotlib.text import Text

from famlib.errors import InputError
from famlib.pedigree import graph
from famlib.pedigree.columns import FEMALE, MALE
from famlib.pedigree.genealogy import Genealogy
from famlib.pedigree.layout import Layout, lay_out
from famlib.tables.columns import as_numbers

# Lengths are in units of the least distance between two symbols.
_RADIUS, _FONT = 0.27, 0.33
_INCHES_PER_UNIT, _MOST_INCHES_PER_UNIT = 0.42, 0.6
_INK, _FILL, _ARC = "#222222", np.array(to_rgb("#0072B2")), "#D55E00"
_MOST_ARCS, _LONGEST_LABEL = 5, 20


class _Label(Text):
    """Plain text that scales with the symbols, so that it fits in axes of any size."""

    def __init__(self, x: float, y: float, text: str, va: str) -> None:
        super().__init__(x, y, text, ha="center", va=va, parse_math=False, usetex=False)
        self.set(color=_INK, in_layout=False, zorder=4)

    def draw(self, renderer: RendererBase) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (_FONT, 0)])
        self.set_fontsize(min(12, (right - left) / renderer.points_to_pixels(1.0)))
        super().draw(renderer)


def draw(
    pedigree: Genealogy,
    locate: Callable[[Iterable[object]], np.ndarray],
    labels: Mapping[Any, object] | pd.Series | bool,
    affected: Mapping[Any, float] | Iterable[object],
    ax: Axes | None,
) -> Axes:
    """Draw each connected family, wrapping onto further lines as text does.

    ``locate`` gives the positions of the ids in ``labels`` and ``affected``.
    """
    sex, shades = pedigree.sex, np.zeros(len(pedigree))
    if isinstance(affected, Mapping | pd.Series):
        given = pd.Series(affected, name="affected")
        shades[locate(given.index)] = as_numbers(given)
    else:
        shades[locate(affected)] = 1
    if ((shades < 0) | (shades > 1)).any():
        raise InputError(
            "affected takes a list of ids, or maps ids to values from 0 (unaffected) to 1 "
            "(affected). Subtract 1 from a status coded as 1 and 2."
        )
    texts = pd.Series({} if labels is False else labels, dtype=object).dropna()
    lines: list[list[str]] = [[] for _ in sex]
    for position, text in zip(locate(texts.index), texts, strict=True):
        lines[position] = [_shorten(line) for line in str(text).splitlines()]

    longest = max((len(line) for label in lines for line in label), default=0)
    text_height = 1.2 * _FONT * max(map(len, lines))
    step = np.array([max(1.0, 0.62 * _FONT * longest + 0.35), 1.45 + text_height])
    layout, xy = _arrange(pedigree, step)
    low = xy.min(axis=0) - [step[0] / 2, _RADIUS + text_height + 0.2]
    high = xy.max(axis=0) + [step[0] / 2, 0.9 if len(xy) > len(sex) else _RADIUS + 0.2]
    if ax is None:
        from matplotlib import pyplot

        inches = np.minimum((high - low) * _INCHES_PER_UNIT + 0.3, 100)
        _, ax = pyplot.subplots(figsize=inches, layout="constrained")

    segments, genotype = [], pedigree.twin[layout.individual]
    forked: set[int] = set()
    for mating in layout.matings:
        children = sorted(mating.children, key=lambda symbol: xy[symbol, 0])
        runs = [list(run) for _, run in groupby(children, key=genotype.__getitem__)]
        forked.update(symbol for run in runs for symbol in run[1:])
        related = pedigree.inbreeding[layout.individual[children[0]]] > 0
        segments += _lines(xy[mating.parents], [xy[run] for run in runs], related, text_height)
    ax.add_collection(LineCollection(segments, colors=_INK, linewidths=1, zorder=1))
    first: dict[int, int] = {}
    few_copies = len(xy) - len(sex) <= _MOST_ARCS
    for symbol, (i, (x, y)) in enumerate(zip(layout.individual, xy, strict=True)):
        is_copy = first.setdefault(i, symbol) != symbol
        patch = _symbol(sex[i], x, y)
        patch.set(facecolor=1 + (_FILL - 1) * np.nan_to_num(shades[i]), edgecolor=_INK, zorder=3)
        ax.add_patch(patch)
        if is_copy:
            patch.set(edgecolor=_ARC, linestyle=(0, (2.5, 1.2)), linewidth=1.5)
        if is_copy and (few_copies or not lines[i]):
            ax.add_patch(_arc(xy[first[i]], xy[symbol]))
        if np.isnan(shades[i]):
            ax.add_artist(_Label(x, y, "?", "center_baseline"))
        if lines[i]:
            ax.add_artist(_Label(x, y - _RADIUS - 0.12, "\n".join(lines[i]), "top"))

    # Identical twins who have no parents to hang from, or could not be put side by side.
    own = sorted(first.values(), key=lambda symbol: (genotype[symbol], xy[symbol, 0]))
    for one, other in pairwise(own):
        if genotype[one] == genotype[other] and other not in forked:
            arc = _arc(xy[one], xy[other])
            arc.set(color=_FILL, linestyle="-", linewidth=2)
            ax.add_patch(arc)
            high[1] = max(high[1], xy[:, 1].max() + 0.9)

    # In roomy axes a small family gets a margin, not giant symbols.
    room = np.array(ax.bbox.size) / ax.figure.dpi / _MOST_INCHES_PER_UNIT
    margin = np.maximum(room - (high - low), 0) / 2
    xlim, ylim = np.transpose([low - margin, high + margin])
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.set_axis_off()
    return ax


def _shorten(line: str) -> str:
    half = _LONGEST_LABEL // 2
    return line if len(line) <= _LONGEST_LABEL else f"{line[: half - 1]}…{line[-half:]}"


def _arrange(pedigree: Genealogy, step: np.ndarray) -> tuple[Layout, np.ndarray]:
    """All families as one layout, and the centre of each of its symbols."""
    father, mother, depth = pedigree.father, pedigree.mother, pedigree.depth
    whole, blocks = Layout([], [], []), []
    for members in graph.levels(graph.components(father, mother)):
        members = members[np.argsort(pedigree.twin[members], kind="stable")]  # twins side by side
        new = graph.renumbering(members, len(father))
        part = lay_out(new[father[members]], new[mother[members]], depth[members])
        for mating in part.matings:
            mating.parents = [len(whole.individual) + symbol for symbol in mating.parents]
            mating.children = [len(whole.individual) + symbol for symbol in mating.children]
        whole.individual += members[part.individual].tolist()
        whole.matings += part.matings
        blocks.append(np.column_stack([part.x, part.row]) * step)
    sizes = np.array([block.max(axis=0) + step * [1.5, 1] for block in blocks])
    width = max(sizes[:, 0].max() + 1.5 * step[0], np.sqrt(2 * sizes.prod(axis=1).sum()), 14)
    x = top = bottom = 0.0
    for block, size in zip(blocks, sizes, strict=True):
        if x + size[0] > width + 1e-9:
            x, top = 0.0, bottom
        block += [x, top]
        x, bottom = x + size[0], max(bottom, top + size[1])
    return whole, np.vstack(blocks) * [1, -1]


def _lines(
    parents: np.ndarray, births: list[np.ndarray], related: bool, text_height: float
) -> list[list[tuple[float, float]]]:
    """The mating line (double for relatives), the line of descent and the sibship line.

    Each of ``births`` holds the centre of one child, or those of identical twins.
    """
    (x, y), child_y = parents.mean(axis=0), births[0][0, 1]
    left, right, bar = births[0][:, 0].mean(), births[-1][:, 0].mean(), child_y + _RADIUS + 0.3
    if max(map(len, births)) > 1:
        bar += 0.2  # room for the fork
    lines, top = [[(left, bar), (right, bar)]], child_y + 0.9 * _RADIUS
    for birth in births:
        fork, places = birth[:, 0].mean(), birth[:, 0]
        lines += [[(fork, bar), (place, top)] for place in places]
        if len(birth) > 1:
            lines.append(
                [(0.4 * fork + 0.6 * end, 0.4 * bar + 0.6 * top) for end in places[[0, -1]]]
            )
    under_label = y - _RADIUS - (text_height + 0.12 if text_height else 0)
    start = under_label
    if len(parents) == 2:
        for height in (y + 0.05, y - 0.05) if related else (y,):
            lines.append([(parents[0, 0], height), (parents[1, 0], height)])
            start = height
    foot = np.clip(x, left, right)
    if abs(foot - x) < 0.15:
        return [*lines, [(foot, start), (foot, bar)]]
    return [*lines, [(x, start), (x, under_label - 0.05), (foot, bar + 0.12), (foot, bar)]]


def _symbol(sex: int, x: float, y: float) -> Patch:
    if sex == MALE:
        side = 1.85 * _RADIUS
        return Rectangle((x - side / 2, y - side / 2), side, side)
    if sex == FEMALE:
        return Circle((x, y), _RADIUS)
    return RegularPolygon((x, y), 4, radius=1.2 * _RADIUS)


def _arc(start: np.ndarray, end: np.ndarray) -> Patch:
    left, right = sorted([tuple(start), tuple(end)])
    bend = min(0.6, 1.6 / float(np.linalg.norm(end - start)))
    return FancyArrowPatch(
        left,
        right,
        arrowstyle="-",
        connectionstyle=f"arc3,rad={-bend}",
        linestyle=":",
        color=_ARC,
        zorder=2,
    )
