import re

import ipywidgets
import nbformat
import pandas as pd
import pytest

from famlib.teaching import show, sliders, subplots, table
from famlib.teaching.figures import STATIC_SITE, png
from famlib.teaching.site.pages import fold_solutions
from famlib.teaching.widgets import WIDGET_VIEW

RANGES = {"families": [1, 2], "sibship_size": [3, 4, 5]}


def draw(families, sibship_size):
    figure, axes = subplots(size=(1.5, 1))
    axes.text(0, 0, f"{families} {sibship_size}")
    axes.set_axis_off()
    return figure


def test_a_live_slider_redraws_its_figure(shown):
    panel, _caption = shown(sliders, draw, caption="c", alt="a", start={"families": 1}, **RANGES)
    model = f"IPY_MODEL_{panel[WIDGET_VIEW]['model_id']}"
    families, _size, picture = ipywidgets.widget_serialization["from_json"](model, None).children
    assert picture.value == png(draw(1, 4))
    families.value = 2
    assert picture.value == png(draw(2, 4)) != png(draw(1, 4))


def test_a_live_slider_has_finer_stops_than_the_site(shown):
    panel, _ = shown(sliders, draw, caption="c", alt="a", live={"families": [0, 2, 9]}, **RANGES)
    model = f"IPY_MODEL_{panel[WIDGET_VIEW]['model_id']}"
    families, size, _ = ipywidgets.widget_serialization["from_json"](model, None).children
    assert (families.options, size.options) == ((0, 1, 2, 9), (3, 4, 5))


def test_the_site_gets_every_frame_and_shows_one(shown, monkeypatch):
    monkeypatch.setenv(STATIC_SITE, "1")
    panel, _caption = shown(sliders, draw, caption="c", alt="a", **RANGES)
    frames = re.findall(r'<img (\w*) alt="a Families: (\d), Sibship size: (\d)', panel["text/html"])
    assert ["".join(frame[1:]) for frame in frames] == ["13", "14", "15", "23", "24", "25"]
    assert [frame[1:] for frame in frames if frame[0] != "hidden"] == [("2", "4")]


def test_too_many_frames_are_refused():
    with pytest.raises(ValueError, match="49 frames"):
        sliders(draw, caption="c", alt="a", families=range(7), sibship_size=range(7))


def test_alt_text_and_cells_stay_text(shown, monkeypatch):
    monkeypatch.setenv(STATIC_SITE, "1")
    figure, _caption = shown(show, draw(1, 2), caption="c", alt='"><b>')
    (cells,) = shown(table, pd.DataFrame({"<b>": [0.12345, None]}, index=["$x$", "=1+1"]), 2)
    assert "<b>" not in figure["text/html"] + cells["text/html"]
    assert cells["text/plain"] == "|<b>\n$x$|0.12\n=1+1|–\n"


def test_each_run_of_solution_cells_gets_one_dropdown():
    tags = [[], ["solution"], ["solution"], [], ["solution"]]
    cells = [nbformat.v4.new_code_cell("x", metadata={"tags": own}) for own in tags]
    notebook = nbformat.v4.new_notebook(cells=cells)
    fold_solutions(notebook)
    assert "".join(cell.source[:2] for cell in notebook.cells) == "x<dxx</x<dx</"
