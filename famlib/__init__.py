"""Familial correlations and genetic variance from pedigrees.

This is the library of the book *Resemblance Between Relatives*.
"""

from famlib import papers
from famlib.errors import FitWarning, InputError, InputNotice
from famlib.estimators import breeding
from famlib.estimators.animal import fit_animal_model
from famlib.estimators.family_components import FamilySummaries, fit_family_components
from famlib.estimators.pairwise import fit_pairwise
from famlib.estimators.shared.results import Estimate
from famlib.estimators.siblings import decompose_sibling_variance
from famlib.estimators.spectral import SpectralModel
from famlib.estimators.variogram import fit_variogram
from famlib.pedigree import Pedigree, simulate
from famlib.pedigree.genomic import genomic_relationship
from famlib.pedigree.reading import read_pedigree
from famlib.tables.reading import read_table

__all__ = [
    "Estimate",
    "FamilySummaries",
    "FitWarning",
    "InputError",
    "InputNotice",
    "Pedigree",
    "SpectralModel",
    "breeding",
    "decompose_sibling_variance",
    "fit_animal_model",
    "fit_family_components",
    "fit_pairwise",
    "fit_variogram",
    "genomic_relationship",
    "papers",
    "read_pedigree",
    "read_table",
    "simulate",
]
