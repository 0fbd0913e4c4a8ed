"""The animal model, fitted by REML or ML.

The mathematics is in :mod:`famlib.core.mixed_model`. Read the rest in this order:

- ``model`` turns a ``request`` and its tables into arrays, with ``fixed``, ``terms``,
  ``relationships`` and ``matrices``. ``parameters`` lays out the variances, and ``naming`` finds
  them by the user's names.
- ``solving`` climbs from ``starting`` by ``maximise``, with one of three solvers: ``dense``;
  or ``equations`` and ``iterative``, which share the ``listing`` of the matrix.
- ``inference``, ``estimates``, ``effects``, ``refitting`` and ``comparison`` draw conclusions.
- ``result`` presents them, with ``report`` and ``plots``.
"""

from famlib.estimators.animal.fitting import fit_animal_model
from famlib.estimators.animal.result import AnimalFit

__all__ = ["AnimalFit", "fit_animal_model"]
