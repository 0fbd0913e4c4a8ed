"""What the chapters use to show and check their results. It needs the ``notebooks`` extra."""

from famlib.teaching.comparison import compare
from famlib.teaching.figures import COLORS, show, subplots
from famlib.teaching.prose import say, table
from famlib.teaching.widgets import sliders

__all__ = ["COLORS", "compare", "say", "show", "sliders", "subplots", "table"]
