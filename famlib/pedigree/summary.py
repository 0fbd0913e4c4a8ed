"""What a pedigree says about itself when it is printed."""

from __future__ import annotations

import numpy as np

from famlib.pedigree.building import counted
from famlib.pedigree.genealogy import Genealogy
from famlib.tables.columns import list_some
from famlib.tables.html import AS_TEXT, escape

_QUICK = 200_000  # beyond this size, printing does not wait for inbreeding to be computed


def _facts(pedigree: Genealogy, repairs: tuple[str, ...]) -> list[tuple[str, str]]:
    known = (pedigree.father >= 0).astype(int) + (pedigree.mother >= 0)
    unknown_sex, males, females = np.bincount(pedigree.sex, minlength=3)
    sizes = np.bincount(pedigree.families)
    alone = f"; {(sizes == 1).sum():,} of one individual" if sizes.min() == 1 else ""
    largest = f" (the largest has {sizes.max():,}{alone})" if len(sizes) > 1 else ""
    if len(pedigree) > _QUICK and "inbreeding" not in vars(pedigree):
        inbred = "not computed yet; call inbreeding()"
    elif len(f := pedigree.inbreeding[pedigree.inbreeding > 0]):
        spread = f"their mean F is {f.mean():.3g}, the largest" if len(f) > 1 else "F is"
        inbred = f"{len(f):,} ({spread} {f.max():.3g})"
    else:
        inbred = "0"
    sets = np.bincount(pedigree.twin)
    sets = sets[sets > 1]
    return [
        ("sexes", f"{males:,} male, {females:,} female, {unknown_sex:,} unknown"),
        ("founders", f"{(known == 0).sum():,}"),
        ("one parent known", f"{(known == 1).sum():,}"),
        ("generations", f"{pedigree.depth.max() + 1:,}"),
        ("families", f"{len(sizes):,}{largest}"),
        ("inbred", inbred),
        *[("identical twins", f"{sets.sum():,}, in {counted(len(sets), 'set')}")] * bool(len(sets)),
        *[("genetic groups", list_some(pedigree.groups))] * bool(pedigree.groups),
        *(("repair", repair) for repair in repairs),
    ]


def as_text(pedigree: Genealogy, repairs: tuple[str, ...]) -> str:
    """The summary for a terminal."""
    rows = (f"  {name:<18}{value}" for name, value in _facts(pedigree, repairs))
    return "\n".join([f"Pedigree of {counted(len(pedigree), 'individual')}", *rows])


def as_html(pedigree: Genealogy, repairs: tuple[str, ...]) -> str:
    """The summary for a notebook."""
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in _facts(pedigree, repairs)
    )
    return (
        f'<div class="famlib-report {AS_TEXT}">'
        f"<strong>Pedigree of {counted(len(pedigree), 'individual')}</strong>"
        f"<table>{rows}</table></div>"
    )
