"""C. J. Geyer, *Fisher Example for Le Cam Made Simple* (2005): its data and printed results."""

from famlib.papers.geyer.draws import load, regenerate
from famlib.papers.geyer.published import *  # noqa: F403

__all__ = ["PUBLISHED", "load", "regenerate"]  # noqa: F405
