"""Sliders: live ipywidgets in Jupyter, and plain HTML over drawn frames on the website."""

from __future__ import annotations

import base64
import html
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from IPython.display import publish_display_data
from matplotlib.figure import Figure

from famlib.teaching.figures import encoded, img, on_static_site, png, show_caption

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
MOST_FRAMES = 36

Draw = Callable[..., Figure]
Ranges = Mapping[str, Sequence[Any]]


def sliders(
    draw: Draw,
    *,
    caption: str,
    alt: str,
    start: Mapping[str, Any] | None = None,
    live: Ranges | None = None,
    **ranges: Sequence[Any],
) -> None:
    """Show a figure with one slider for each keyword argument of ``draw``.

    Each range lists the values that its slider stops at; its name, with spaces for underscores,
    is the label. A slider begins at its value in ``start``, or else in the middle. ``draw``
    returns a figure and prints nothing. The website holds a frame for every combination, so
    it can afford few stops. In Jupyter a slider also stops at each of its values in ``live``.

    For example, ``sliders(draw, families=[10, 40, 160], sibship_size=[2, 3, 5], caption=...,
    alt=..., live={"families": range(10, 501, 10)})`` calls ``draw(families=40, sibship_size=3)``
    first.
    """
    frames = len(list(itertools.product(*ranges.values())))
    if frames > MOST_FRAMES:
        raise ValueError(f"These ranges need {frames} frames; a page holds {MOST_FRAMES}.")
    first = {name: values[len(values) // 2] for name, values in ranges.items()} | dict(start or {})
    if on_static_site():
        publish_display_data({"text/html": _static_panel(draw, ranges, first, alt)})
    else:
        finer = {name: sorted({*ranges[name], *stops}) for name, stops in (live or {}).items()}
        panel = _live_panel(draw, ranges | finer, first)
        # The PNG serves viewers that have no kernel.
        still = base64.b64encode(panel.children[-1].value).decode()
        view = {"version_major": 2, "version_minor": 0, "model_id": panel.model_id}
        publish_display_data({WIDGET_VIEW: view, "image/png": still, "text/plain": alt})
    show_caption(caption)


def _label(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _live_panel(draw: Draw, ranges: Ranges, first: Mapping[str, Any]) -> Any:
    import ipywidgets

    controls = {
        name: ipywidgets.SelectionSlider(
            options=list(values),
            value=first[name],
            description=_label(name),
            continuous_update=False,
            style={"description_width": "11em"},
            layout={"width": "28em", "max_width": "95%"},
        )
        for name, values in ranges.items()
    }
    picture = ipywidgets.Image(format="png", layout={"width": "44em", "max_width": "100%"})

    def redraw(_change: object = None) -> None:
        picture.value = png(draw(**{name: control.value for name, control in controls.items()}))

    redraw()
    for control in controls.values():
        control.observe(redraw, "value")
    return ipywidgets.VBox([*controls.values(), picture])


def _static_panel(draw: Draw, ranges: Ranges, first: Mapping[str, Any], alt: str) -> str:
    """Write the sliders and every frame; the site's script shows the frame that they select."""
    parts = []
    for name, values in ranges.items():
        stops = html.escape("|".join(map(str, values)))
        parts.append(
            f'<label><span>{_label(name)}</span><input type="range" min="0" '
            f'max="{len(values) - 1}" value="{list(values).index(first[name])}" '
            f'data-stops="{stops}" autocomplete="off"><output>{first[name]}</output></label>'
        )
    for values in itertools.product(*ranges.values()):
        setting = dict(zip(ranges, values, strict=True))
        words = ", ".join(f"{_label(name)}: {value}" for name, value in setting.items())
        hidden = "" if setting == first else "hidden"
        parts.append(img(encoded(draw(**setting)), f"{alt} {words}.", hidden))
    return f'<div class="famlib-figure famlib-sliders">{"".join(parts)}</div>'
