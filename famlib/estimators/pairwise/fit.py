"""From formulas, a table and a pedigree to the pairwise estimating equations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import scipy

from famlib.core.pairwise import Equations, Regression
from famlib.errors import InputError
from famlib.estimators.pairwise import checks, records, traits
from famlib.estimators.pairwise import pairs as pairing
from famlib.estimators.pairwise.links import choose_link, variance_factor
from famlib.estimators.pairwise.model import Model, orthonormalise
from famlib.estimators.pairwise.result import PairwiseFit, solve
from famlib.estimators.pairwise.score import Kinship
from famlib.estimators.pairwise.ties import Ties, correlation_regression, fitted_as
from famlib.estimators.pairwise.weighted import WeightedEquations
from famlib.estimators.shared.records import require_single
from famlib.pedigree import Pedigree
from famlib.pedigree.graph import renumbering
from famlib.pedigree.structure import require_pedigree

_CLOSE = ("parent-child", "sibling", "spouse")


def fit_pairwise(
    formula: str,
    data: pd.DataFrame,
    pedigree: Pedigree,
    *,
    id: Hashable = "id",
    relationships: Sequence[str] | pd.DataFrame = _CLOSE,
    by_sex: bool = False,
    variance: str | None = None,
    times_mean: bool = False,
    correlation: str = pairing.ONE_PER_RELATIONSHIP,
    mean_link: Literal["identity", "linear", "log", "logit"] = "identity",
    variance_link: Literal["identity", "linear", "log"] = "identity",
    correlation_link: Literal["identity", "linear", "hyperbolic"] = "identity",
    tied: Ties | None = None,
    proband: str | None = None,
    ascertainment: Literal["indicator", "relationship"] = "indicator",
    weighted: bool = False,
    se: Literal["sandwich", "jackknife"] = "sandwich",
) -> PairwiseFit:
    """Estimate correlations between relatives, with no assumption about the distribution.

    Solves equations (5) of Zhao, Grove and Quiaoit (1992), which :doc:`/book/zhao` derives: three
    regressions, for the mean, the variance and the correlation. With residuals ``e = y - mean``
    and covariates x, w and k::

        sum over people of  x_i e_i                             = 0
        sum over people of  w_i (e_i^2 - sd_i^2)                = 0
        sum over pairs of   k_ij (e_i e_j - rho_ij sd_i sd_j)   = 0

    Standard errors assume only that unconnected pedigrees are independent. Time and memory are
    linear in people plus pairs.

    Parameters
    ----------
    formula
        The trait and the covariates of its mean, as in ``"height ~ sex"``. Several traits, as in
        ``"weight + height ~ sex"``, each get a mean and a variance of their own, with the same
        links. Every relationship then has a correlation for every two traits, such as a parent's
        weight with the child's height, and ``"self"`` gives those within a person.
    data
        A row per person. A row with a missing trait, or a missing covariate of the mean or the
        variance, is left out with its pairs; the rest of the family is kept. Of several traits, a
        person contributes those that were measured.
    pedigree
        Gives the pairs, and the independent pedigrees. If it has genetic groups, the shares of a
        person's genes that come from them join the covariates of the mean.
    id
        The column of ids.
    relationships
        Kinds of pair, as for :meth:`Pedigree.pairs`, pooled (``"sibling"``) or by sex
        (``"mother-son"``). Or a table of any pairs, with columns ``first``, ``second``,
        ``relationship`` and any covariates; pedigrees that such a pair links count as one.
        Identical twins are not siblings here. If the pedigree has any, the default adds their own
        kind, ``"identical-twin"``.
    by_sex
        Split every pooled kind by the sexes in the pedigree.
    variance
        A formula such as ``"~ sex"``, or ``"binary"`` for ``mean * (1 - mean)``. By default it is
        ``"~ 1"``, or ``"binary"`` with the logit link.
    times_mean
        Multiply the variance regression by the mean, as for overdispersed counts.
    correlation
        A formula for the pairs. It can use ``relationship``; a column of ``data`` that is equal
        for both members, as in ``"~ 0 + relationship + relationship:mode"``; and any column with
        the ending ``_1`` or ``_2`` for one member, as in ``abs(age_1 - age_2)``.
    mean_link, variance_link, correlation_link
        The paper's word for the identity link, ``"linear"``, works too. The hyperbolic link,
        ``rho = (1 - exp(-eta)) / (1 + exp(-eta))``, keeps correlations between -1 and 1.
    tied
        Correlations that are functions of others, as in
        ``{"grandparent": ("parent-child", numpy.square)}``. The function must be smooth and act
        on arrays. Each tied pair is weighted by its slope.
    proband
        A column that is 1 for the people through whom families were found, and 0 for others. It
        joins the covariates of the mean and the variance. Probands who all have the same value
        of a binary trait carry no information, and are left out.
    ascertainment
        With ``"relationship"``, so do indicators of being a proband's parent, child, sibling or
        spouse. A proband needs a row for this, but no trait.
    weighted
        Solve the more efficient equations (6), with the weights that are best for a normal trait.
        For many small families: a pedigree's pairs plus twice its people may be at most 2,000.
    se
        The sandwich, or the jackknife, which refits without each pedigree in turn and is safer
        when they are few or unequal. Both give intervals that are too short unless there are
        some dozens of pedigrees, or more if sibships are very unequal or the trait is skewed.
        :meth:`~famlib.estimators.pairwise.result.PairwiseFit.score_interval` needs only about ten.

    Warns
    -----
    FitWarning
        If the pedigrees are too few, or the equations do not converge. Whatever rests on a
        single pedigree gets no standard error.

    Examples
    --------
    >>> import famlib
    >>> ped = famlib.simulate.nuclear_families(1000, children=3, seed=1)
    >>> data = famlib.simulate.trait(ped, additive=0.4, common=0.1, residual=0.5, seed=2)
    >>> fit = famlib.fit_pairwise("y ~ sex", data, ped, variance="~ sex")
    >>> fit.correlations[["estimate", "se", "pairs"]].round(2)
                  estimate    se  pairs
    relationship
    parent-child      0.16  0.02   6000
    sibling           0.27  0.02   3000
    spouse           -0.01  0.03   1000
    >>> fit.test({"sibling": 1, "parent-child": -1})
    Wald test: chi-squared 20.61 on 1 df, P < 0.0001

    Two traits whose genes, but not environments, are correlated:

    >>> data = famlib.simulate.trait(ped, additive=[[1, 0.8], [0.8, 1]], residual=1, seed=2)
    >>> both = famlib.fit_pairwise("y1 + y2 ~ sex", data, ped)
    >>> round(both.estimate(("sibling", "y1", "y2")).value, 1)
    0.2
    """
    require_pedigree(pedigree)
    checks.check_options(variance, correlation, relationships, tied)
    links = {
        "mean": choose_link("mean", mean_link),
        "variance": choose_link("variance", variance_link),
        "correlation": choose_link("correlation", correlation_link),
    }
    binary = variance == "binary" or (variance is None and mean_link == "logit")
    if binary and (times_mean or links["variance"].name != "identity"):
        raise InputError(
            "The variance of a binary trait is fixed by its mean. Drop times_mean and "
            "variance_link, or give a variance formula."
        )
    if ascertainment not in (("indicator", "relationship") if proband else ("indicator",)):
        raise InputError(
            f"ascertainment={ascertainment!r} cannot be used. It is 'indicator' or "
            "'relationship', and needs the column of probands, as in proband='proband'."
        )
    formulas = {"mean": formula} if binary else {"mean": formula, "variance": variance or "~ 1"}
    if proband:
        relatives = ascertainment == "relationship"
        added = records.ascertainment_columns(data, pedigree, id, proband, relatives)
        data = data.assign(**added)
        terms = "".join(f" + `{name}`" for name in added)
        formulas = {part: f"{text}{terms}" for part, text in formulas.items()}

    designs, people = records.person_designs(formulas, data, pedigree, id)
    if proband and binary:
        designs, people = records.without_certain_probands(
            designs, people, formulas, pedigree, id, proband
        )
    positions = pedigree.locate(people, id)
    if pedigree.groups:
        designs["mean"] = records.with_groups(designs["mean"], pedigree, positions)
    require_single(people[id], positions)
    record = renumbering(positions, len(pedigree))[:-1]  # each individual's row, or -1
    family = pedigree.genealogy.families[positions]
    tied = tied or {}
    if isinstance(relationships, pd.DataFrame):
        if by_sex:
            raise InputError("by_sex cannot split a table of pairs. Name them by sex in the table.")
        pairs = pairing.read_pairs(pedigree, record, relationships)
        family = _joined(family, pairs)
    else:
        if relationships is _CLOSE and pedigree.genealogy.has_twins:
            relationships = (*_CLOSE, "identical-twin")
        pairs = pairing.find_pairs(pedigree, record, relationships, by_sex, tied)
    checks.check_count(pairs, designs)

    mean = designs["mean"]
    trait, person = np.nonzero(~np.isnan(mean.responses.T))  # of each record
    if len(mean.response_names) != 1:
        checks.check_several_traits(mean, tied)
        designs = {part: traits.stack_design(design, mean) for part, design in designs.items()}
        pairs, people = traits.stack_pairs(pairs, mean), people.iloc[person]
        checks.check_count(pairs, designs)
    source = fitted_as(pairs, tied)
    design = designs["correlation"] = pairing.pair_design(correlation, pairs, source, people)
    pairs = pairs.only(design.rows, design.omitted)
    checks.check_formulas(designs)

    means, to_beta = traits.regression(designs["mean"].matrix, links["mean"], trait)
    if binary:  # with no covariates the log link gives 1, and leaves the variance to the mean
        variances = Regression(np.empty((len(trait), 0)), choose_link("variance", "log"))
        to_gamma = np.eye(0)
    else:
        variances, to_gamma = traits.regression(
            designs["variance"].matrix, links["variance"], trait
        )
    k, to_delta = orthonormalise(design.matrix)
    equations = (WeightedEquations if weighted else Equations)(
        means,
        variances,
        correlation_regression(k, links["correlation"], pairs, tied),
        variance_factor(binary, times_mean, mean_link),
        pairs.first,
        pairs.second,
        (np.cumsum(np.bincount(family) > 0) - 1)[family[person]],
    )
    title = f"{'Weighted pairwise' if weighted else 'Pairwise'} fit of {formulas['mean']}"
    title += ", binary variance" if binary else ", variance times the mean" if times_mean else ""
    model = Model(
        equations,
        Kinship(equations, pedigree.genealogy, positions[person], trait),
        scipy.linalg.block_diag(to_beta, to_gamma, to_delta),
        designs,
        pairs,
        source,
        mean.rows[person],
        len(data),
        title,
    )
    fit = solve(model, mean.responses[person, trait], se, people.index)
    checks.warn_of_thin_data(model, fit.pedigrees, se)
    return fit


def _joined(family: np.ndarray, pairs: pairing.Pairs) -> np.ndarray:
    """Families renumbered so that any two which a pair links are one."""
    ends, m = (family[pairs.first], family[pairs.second]), family.max() + 1
    links = scipy.sparse.coo_matrix((np.ones(len(pairs.kind)), ends), shape=(m, m))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1][family]
