"""What :func:`famlib.fit_pairwise` refuses to fit, and what it warns about."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from famlib.checks import check_limit
from famlib.errors import InputError, notify, warn
from famlib.estimators.pairwise.model import Model
from famlib.estimators.pairwise.pairs import Pairs
from famlib.estimators.shared.design import Design
from famlib.estimators.shared.results import left_out
from famlib.tables.columns import list_some

# Below this effective number of pedigrees, the fit warns that its standard errors are unreliable.
FEW_PEDIGREES = {"sandwich": 30, "jackknife": 20}
MAX_CELLS = 150_000_000  # residuals times coefficients

# What to say when each part of the model leaves someone no variance.
NO_VARIANCE = {
    "mean": "The mean formula fits the trait exactly, so no variation is left to correlate. "
    "Remove terms from the formula.",
    "factor": "The variance depends on the mean, but some fitted means give no positive variance. "
    "Pass mean_link='log' for a count, or mean_link='logit' for a binary trait.",
    "variance": "The variance formula gives some people a variance that is not positive. "
    "Pass variance_link='log', or simplify the formula.",
}


def check_options(
    variance: object, correlation: object, relationships: object, tied: object
) -> None:
    """Refuse options of the wrong kind, and show what each should be."""
    if variance not in (None, "binary") and "~" not in str(variance):
        raise InputError(
            f"variance must be a formula such as '~ sex', or 'binary', not {variance!r}. "
            "For counts, pass times_mean=True."
        )
    if "~" not in str(correlation):
        raise InputError(
            f"correlation must be a formula such as '~ 0 + relationship', not {correlation!r}."
        )
    if not isinstance(relationships, Iterable):
        raise InputError(
            f"relationships must be a list such as ['sibling', 'spouse'], not {relationships!r}."
        )
    if tied and not isinstance(tied, Mapping):
        raise InputError("tied must be a dict, as in {'grandparent': ('parent-child', function)}.")


def check_count(pairs: Pairs, designs: dict[str, Design]) -> None:
    """Refuse a fit with no pairs, or with too many to hold."""
    people = len(designs["mean"].rows)
    if not len(pairs.kind):
        raise InputError(
            f"No two people with records are related as {list_some(pairs.names, 20)}. Choose other "
            "relationships, or check that the pedigree gives the parents. "
            f"Usable records: {people:,}. {' '.join(left_out(designs['mean'].omitted))}".strip()
        )
    coefficients = sum(len(design.names) for design in designs.values())
    cells = (2 * people + len(pairs.kind)) * (coefficients + len(pairs.names))
    advice = "Choose fewer relationships or covariates, or use fit_animal_model."
    check_limit(f"derivatives for {len(pairs.kind):,} pairs", cells, MAX_CELLS, advice, 32 * cells)


def check_several_traits(mean: Design, tied: Mapping) -> None:
    """Refuse a formula with no trait, and ties between the correlations of several."""
    if not mean.response_names:
        raise InputError("The formula needs a trait on the left, as in 'y ~ x', or several.")
    if tied:
        raise InputError("tied is for one trait. Fit each trait by itself, or remove the tie.")


def check_formulas(designs: dict[str, Design]) -> None:
    """Refuse a variance or correlation formula that has a response, or no terms."""
    for part, design in designs.items():
        if part != "mean" and (design.response_names or not design.names):
            raise InputError(
                f"The {part} formula needs nothing on the left of the tilde and at least one term "
                "on the right, as in '~ 1'."
            )


def warn_of_thin_data(model: Model, pedigrees: int, se: str) -> None:
    """Warn of relationships with no pairs, and of too few independent pedigrees."""
    names = zip(model.pairs.names, model.pair_counts, strict=True)
    absent = [name for name, count in names if not count]
    if absent:
        notify(f"No measured pair is related as {list_some(absent, 20)}: there is no estimate.")
    name, effective = min(model.effective_pedigrees.items(), key=lambda item: item[1])
    if model.without_se:
        what = list_some(model.without_se) if pedigrees > 1 else "any estimate"
        warn(
            f"No standard error is given for {what}. Standard errors come from the variation "
            "between pedigrees, and only one pedigree contributes. For one large pedigree, use "
            "fit.score_interval(relationship) or famlib.fit_animal_model."
        )
    if 1 < effective < FEW_PEDIGREES[se]:
        advice = " For the other coefficients, se='jackknife' helps." if se == "sandwich" else ""
        warn(
            f"Too few independent pedigrees for reliable {se} standard errors: the {name} pairs "
            f"are worth {effective:.0f} pedigrees of equal size, and {FEW_PEDIGREES[se]} are "
            "needed. Intervals from them are likely to be too short. For a correlation, use "
            f"fit.score_interval(relationship), which the report shows.{advice}"
        )
