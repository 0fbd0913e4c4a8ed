"""The :class:`Pedigree`: who descends from whom, and everything that follows from that."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from famlib.checks import check_limit, optional
from famlib.errors import InputError
from famlib.pedigree import graph, matching, pairs, summary, twins
from famlib.pedigree.building import Parts, build
from famlib.pedigree.checks import refuse_vague_twins
from famlib.pedigree.columns import SEX_NAMES, choose_columns
from famlib.tables.columns import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Pedigree"]

MAX_DENSE = 20_000
MAX_DRAWN = 500


class Pedigree:
    """Individuals and their parents, checked and sorted so that parents come first.

    Make one with :meth:`from_frame`, :func:`famlib.read_pedigree` or :mod:`famlib.simulate`.
    It cannot be changed afterwards. Printing it gives a summary. :doc:`/book/pedigrees` explains
    what its methods compute.

    Attributes
    ----------
    ids : pandas.Index
        The ids, as text. A *position* is a place in this index. Rows keep their order unless a
        child came before its parent; parents who had no row come first.
    father, mother : numpy.ndarray
        The position of each individual's parent, or -1 where it is unknown.
    sex : numpy.ndarray
        1 for male, 2 for female and 0 for unknown; as recorded, or as implied by being a parent.
    groups : tuple of str
        The genetic groups that unknown parents are from, if any were named.
    repairs : tuple of str
        What was changed on reading.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = {"id": ["son", "calf"], "sire": ["bull", "son"], "dam": ["cow", "cow"]}
    >>> ped = Pedigree.from_frame(pd.DataFrame(rows))
    >>> ped.inbreeding().to_dict()
    {'bull': 0.0, 'cow': 0.0, 'son': 0.0, 'calf': 0.25}
    """

    def __init__(self, parts: Parts) -> None:
        if not isinstance(parts, Parts):
            raise InputError("Use Pedigree.from_frame(table) or famlib.read_pedigree(path).")
        self.ids = pd.Index(parts.ids, name="id")
        self.repairs = parts.repairs
        # These two are for the rest of the library, and are not released.
        self.genealogy, self.family_column = parts.genealogy, parts.family_column
        self.father, self.mother = self.genealogy.father, self.genealogy.mother
        self.sex, self.groups = self.genealogy.sex, self.genealogy.groups
        for array in (self.father, self.mother, self.sex):
            array.setflags(write=False)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        id: Hashable = None,
        father: Hashable = None,
        mother: Hashable = None,
        sex: Hashable = None,
        family: Hashable = None,
        twins: Hashable = None,
        unknown: Iterable[object] | None = None,
        selfing: bool = False,
        groups: Iterable[object] | None = None,
    ) -> Pedigree:
        """Build a pedigree from a table with a row per individual, in any order.

        Parameters
        ----------
        frame
            The table. Ids may be text, integers, categories or whole floats.
        id, father, mother, sex
            Column names. The usual ones (animal, sire, dam; IID, PAT, MAT; fa, mo; and so on) are
            recognised in any case and order. ``False`` ignores a column.
        family
            Column of family names. If ids restart in each family they become ``"family/id"``.
            If they are unique overall the column is not needed, and a sire who appears in several
            families is one individual.
        twins
            Column that declares identical twins or clones, such as SOLAR's ``mztwin``. Those with
            the same label and the same parents are one set. The label may be a word such as
            ``MZ``; ``DZ``, ``0`` and an empty cell mark nobody. ``False`` ignores the column.
        unknown
            The codes for an unknown parent; an empty cell is always one. By default ``0``, ``NA``,
            ``.``, ``*`` and ``-9`` and, with a notice, a word such as ``unknown``, ``nan`` or ``?``
            that has no row of its own.
        selfing
            Allow one individual to be both a father and a mother, as in many plants.
        groups
            Codes in the parents' columns that mean an unknown parent from a genetic group, such as
            a breed. Such parents are related to nobody. See :meth:`group_fractions`. By default
            a notice points out codes that look like groups; ``[]`` says that there are none.

        Raises
        ------
        InputError
            For a cycle, an id with two sets of parents, a sex that contradicts a parental role,
            identical twins of different parents or sexes, or more than 10 million individuals.
        """
        require(frame, [])
        columns = choose_columns(
            frame, id=id, father=father, mother=mother, sex=sex, family=family, twins=twins
        )
        if twins is None and "twins" in columns:
            refuse_vague_twins(frame[columns["twins"]])
        return cls(build(frame, columns, unknown, selfing, groups))

    @classmethod
    def from_twins(
        cls,
        data: pd.DataFrame,
        *,
        id: Hashable = "id",
        pair: Hashable = "pair",
        zygosity: Hashable = "zygosity",
        identical: Iterable[object] | None = None,
        sex: Hashable = None,
    ) -> Pedigree:
        """Build the pedigree of a twin study, from a table with a row for each twin or record.

        Each pair is given two unrelated parents, ``"pair/father"`` and ``"pair/mother"``.

        Parameters
        ----------
        data
            The table. A twin may be alone, and a pair may have further siblings marked ``DZ``.
        id, pair
            The columns that name each twin and each pair. If ids restart in each pair, as 1 and 2
            do, they become ``"pair/id"``, and records are found by both columns.
        zygosity
            The column that tells identical twins (``MZ``, ``MZFF``, ``identical``) from fraternal
            ones (``DZ``, ``DZOS``, ``fraternal``), in any case.
        identical
            If that column has other codes, those that mean identical. The rest mean fraternal.
        sex
            As for :meth:`from_frame`.

        Examples
        --------
        >>> rows = {"id": list("abcd"), "pair": [1, 1, 2, 2], "zyg": ["MZ", "MZ", "DZ", "DZ"]}
        >>> a = Pedigree.from_twins(pd.DataFrame(rows), zygosity="zyg").relationship()
        >>> float(a.loc["a", "b"]), float(a.loc["c", "d"])
        (1.0, 0.5)
        """
        ids, genealogy, restart = twins.from_table(data, id, pair, zygosity, identical, sex)
        repairs = [f"Added two parents for each pair, such as {ids[0]!r}."]
        if restart:
            repairs.append(f"Ids restart in each pair, so they are written as {ids[-1]!r} is.")
        return cls(Parts(ids, genealogy, tuple(repairs), pair if restart else None))

    def __len__(self) -> int:
        return len(self.ids)

    def to_frame(self) -> pd.DataFrame:
        """A row per individual, with columns ``id``, ``father``, ``mother`` and ``sex``.

        A parent from a genetic group is written as the group. If there are identical twins, a
        column ``mztwin`` numbers their sets.
        """
        names = np.concatenate([self.ids.to_numpy(dtype=object), [*self.groups, None]])
        parents, origin = np.column_stack([self.father, self.mother]), self.genealogy.origin
        father, mother = names[np.where(origin >= 0, origin.astype(int) + len(self), parents).T]
        frame = pd.DataFrame(
            {
                "id": names[: len(self)],
                "father": father,
                "mother": mother,
                "sex": SEX_NAMES[self.sex],
            }
        )
        if self.genealogy.has_twins:
            twin = pd.Series(self.genealogy.twin)
            frame["mztwin"] = twin[twin.duplicated(keep=False)].rank(method="dense").astype("Int64")
        return frame

    def locate(self, records: pd.DataFrame, id: Hashable = "id") -> np.ndarray:
        """The position in the pedigree of each row of ``records``.

        Where ids restart in each family, ``records`` needs a family column too, or ids written
        ``"family/id"``. Ids that are missing or not in the pedigree raise :class:`InputError`.
        """
        return matching.locate(self.ids, self.family_column, records, id)

    def _positions(self, ids: Iterable[object] | None) -> np.ndarray:
        if ids is None:
            return np.arange(len(self))
        values = list(ids) if pd.api.types.is_list_like(ids) else [ids]
        return self.locate(pd.DataFrame({"id": pd.Series(values, dtype=object)}))

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self.ids, name=name, copy=True)

    def inbreeding(self) -> pd.Series:
        """Each individual's inbreeding coefficient, F = A[father, mother] / 2.

        Founders and unknown parents are taken to be unrelated and not inbred.
        """
        return self._series(self.genealogy.inbreeding, "inbreeding")

    def mendelian_variances(self) -> pd.Series:
        """The diagonal of D in A = L D L'. Its logarithms add up to the log-determinant of A.

        d = 1 - (1 + F_father) / 4 - (1 + F_mother) / 4, without the term of an unknown parent.
        It is 0 for every identical twin but the first of a set, whose genes they repeat.
        """
        return self._series(self.genealogy.variances, "mendelian_variance")

    def relationship(self, ids: Iterable[object] | None = None) -> pd.DataFrame:
        """The additive relationship matrix A, twice the kinship matrix, labelled by id.

        A[i, i] = 1 + F_i, and A[i, j] is the average of the relationships of j to the parents of
        i, where i is not an ancestor of j. Identical twins have the same row.

        Parameters
        ----------
        ids
            The rows and columns wanted, in order; at most 20,000. By default, everyone.

        Examples
        --------
        >>> from famlib import simulate
        >>> simulate.nuclear_families(1, children=2, seed=1).relationship(["1", "3", "4"])
        id    1    3    4
        id
        1   1.0  0.5  0.5
        3   0.5  1.0  0.5
        4   0.5  0.5  1.0
        """
        return self._matrix(ids, self.genealogy.relationship)

    def dominance_relationship(self, ids: Iterable[object] | None = None) -> pd.DataFrame:
        """The chance that two individuals share both alleles at a locus by descent, labelled by id.

        For children of the couples (s, d) and (t, e) it is (A[s, t] A[d, e] + A[s, e] A[d, t]) / 4.
        It is 1 on the diagonal and for identical twins. The formula is exact only where nobody is
        inbred, and is refused if inbreeding takes it above 1.

        Parameters
        ----------
        ids
            As for :meth:`relationship`. A connected family may hold at most 10,000 of their
            parents, and the matrix at most 50 million entries that are not zero.

        Examples
        --------
        >>> from famlib import simulate
        >>> simulate.nuclear_families(1, children=2).dominance_relationship().loc["3"].tolist()
        [0.0, 0.0, 1.0, 0.25]
        """
        return self._matrix(ids, lambda positions: self.genealogy.dominance(positions).toarray())

    def _matrix(
        self, ids: Iterable[object] | None, compute: Callable[[np.ndarray], np.ndarray]
    ) -> pd.DataFrame:
        positions = self._positions(ids)
        n, advice = len(positions), "Use relationship(ids), inbreeding() or inverse_relationship()."
        check_limit("individuals in a dense matrix", n, MAX_DENSE, advice, 8 * n**2)
        matrix, labels = compute(positions), self.ids[positions]
        return pd.DataFrame(matrix, index=labels, columns=labels, copy=False)

    def inverse_relationship(self) -> scipy.sparse.csc_array:
        """The sparse inverse of A, (I - P)' inv(D) (I - P), in the order of ``ids``.

        Row i of P has a half for each known parent of i, and D holds the Mendelian variances,
        with inbreeding accounted for. With identical twins A has no inverse, and this is refused;
        see :meth:`merge_twins`.

        Examples
        --------
        >>> from famlib import simulate
        >>> simulate.nuclear_families(1, children=1).inverse_relationship().toarray().tolist()
        [[1.5, 0.5, -1.0], [0.5, 1.5, -1.0], [-1.0, -1.0, 2.0]]
        """
        variances = self.genealogy.variances
        if self.genealogy.has_twins:
            later = np.argmax(self.genealogy.twin != np.arange(len(self)))
            raise InputError(
                f"{self.ids[self.genealogy.twin[later]]!r} and {self.ids[later]!r} are identical "
                "twins, whose rows of the relationship matrix are equal, so it has no inverse. "
                "merge_twins().inverse_relationship() has a row for each genotype. "
                "fit_animal_model takes this pedigree as it is."
            )
        if variances.min() < 1e-12:
            raise InputError(
                f"Both parents of {self.ids[np.argmax(variances < 1e-12)]!r} are completely "
                "inbred, so the relationship matrix has no inverse. Give each pure line one id."
            )
        return self.genealogy.inverse()

    def merge_twins(self) -> Pedigree:
        """The pedigree of genotypes: the first of each set of identical twins stands for them all.

        It becomes the parent of the others' children, so no relationship changes.
        """
        ids = self.ids[self.genealogy.twin == np.arange(len(self))].to_numpy()
        return Pedigree(Parts(ids, self.genealogy.genotypes()[0], (), self.family_column))

    def group_fractions(self) -> pd.DataFrame:
        """The matrix Q: the share of each individual's genes expected from each genetic group.

        An individual's row is the average of its parents' rows. An unknown parent with no group
        adds nothing, so a row may add up to less than 1.

        Examples
        --------
        >>> rows = {"id": ["cross", "calf"], "sire": ["Angus", "Angus"], "dam": ["Jersey", "cross"]}
        >>> Pedigree.from_frame(pd.DataFrame(rows), groups=["Angus", "Jersey"]).group_fractions()
        group  Angus  Jersey
        id
        cross   0.50    0.50
        calf    0.75    0.25
        """
        if not self.groups:
            raise InputError("This pedigree has no genetic groups. Name them with groups=[...].")
        columns = pd.Index(self.groups, name="group")
        return pd.DataFrame(self.genealogy.group_fractions(), index=self.ids, columns=columns)

    def families(self) -> pd.Series:
        """Each individual's connected family, numbered from 0.

        Two individuals are in one family if a chain of parents, children and identical twins joins
        them. Different families share no genes by descent.
        """
        return self._series(self.genealogy.families, "family")

    def generations(self) -> pd.Series:
        """Each individual's generation, numbered from 0.

        A parent is counted one generation before its earliest child, so a founder who married
        into a family has the generation of his or her spouse.
        """
        generation = graph.generations(self.father, self.mother, self.genealogy.depth)
        return self._series(generation, "generation")

    def prune(self, ids: Iterable[object]) -> Pedigree:
        """The pedigree of ``ids`` and all their ancestors. No relationship among them changes."""
        positions = self._positions(ids)
        if not len(positions):
            raise InputError("prune needs at least one id to keep.")
        kept = graph.with_ancestors(self.father, self.mother, positions)
        names = self.ids[kept].to_numpy()
        return Pedigree(Parts(names, self.genealogy.take(kept), (), self.family_column))

    def pairs(
        self,
        kind: str,
        *,
        by_sex: bool = False,
        ids: Iterable[object] | None = None,
        exclusive: bool = True,
    ) -> pd.DataFrame:
        """A row for each pair of relatives of one kind.

        Parameters
        ----------
        kind
            ``"identical-twin"``, ``"parent-child"``, ``"twin-avuncular"`` (a parent's identical
            twin), ``"sibling"`` (both parents known and shared), ``"half-sibling"`` (which takes
            in the children of identical twins), ``"grandparent"``, ``"avuncular"`` (a parent's
            full sibling), ``"cousin"`` (children of full siblings) or ``"spouse"`` (parents of
            one child). Or a kind by sex, such as ``"mother-son"``, ``"brother-sister"`` or
            ``"aunt-niece"``; the two kinds for twins are not divided by sex.
        by_sex
            Name each pair by its sexes. A pair with a member of unknown sex keeps the pooled name.
        ids
            List only pairs in which both members are among these.
        exclusive
            A pair related in two ways is listed only under the first kind above that fits: a
            mother mated to her son is parent-child, married cousins are cousins, and identical
            twins are not siblings. ``False`` lists it under each.

        Returns
        -------
        pandas.DataFrame
            Columns ``first``, ``second`` and ``relationship``. The first is the one from the
            older generation, or else the male.

        Examples
        --------
        >>> from famlib import simulate
        >>> simulate.nuclear_families(2, children=1, seed=1).pairs("spouse")
          first second relationship
        0     1      2       spouse
        1     4      5       spouse
        """
        first, second = pairs.Relatives(self.genealogy, self._positions(ids)).pairs(kind, exclusive)
        names = np.full((3, 3), kind, dtype=object)
        if by_sex:
            for name, sexes in pairs.names_by_sex(pairs.parse(kind)[0]).items():
                names[sexes] = name
        return pd.DataFrame(
            {
                "first": self.ids[first],
                "second": self.ids[second],
                "relationship": names[self.sex[first], self.sex[second]],
            }
        )

    def draw(
        self,
        ax: Axes | None = None,
        *,
        labels: Mapping[Any, object] | pd.Series | bool = True,
        affected: Mapping[Any, float] | Iterable[object] = (),
    ) -> Axes:
        """Draw the pedigree, readably up to some 60 individuals and at most 500. Needs matplotlib.

        Males are squares, females circles, and those of unknown sex diamonds. A double line joins
        related mates, and children with one known parent hang from that parent alone. No lines
        cross: where they would, an individual is drawn again with a dashed outline. Identical twins
        hang from one point, with a bar between them; where they cannot, a solid arc joins them.

        Parameters
        ----------
        ax
            The axes to draw on, which are returned. By default, a new figure of a fitting size.
        labels
            The text under each symbol: ``True`` for ids, ``False`` for none, or a mapping from
            id to text, which may have several lines.
        affected
            A list of the ids whose symbols are filled; or a mapping or Series from id to a shade
            between 0 (empty) and 1 (filled), in which a missing value is drawn as "?".
        """
        advice = "Draw some of them with their ancestors: ped.prune(ids).draw()."
        check_limit("individuals in a drawing", len(self), MAX_DRAWN, advice)
        optional("matplotlib")
        from famlib.pedigree.drawing import draw

        if labels is True:
            labels = self.ids.to_series()
        return draw(self.genealogy, self._positions, labels, affected, ax)

    def __repr__(self) -> str:
        return summary.as_text(self.genealogy, self.repairs)

    def _repr_html_(self) -> str:
        return summary.as_html(self.genealogy, self.repairs)


def require_pedigree(pedigree: object) -> None:
    """Refuse anything but a Pedigree, such as the table from which one could be made."""
    if not isinstance(pedigree, Pedigree):
        raise InputError(
            f"pedigree must be a Pedigree, not a {type(pedigree).__name__}. Make one with "
            "famlib.read_pedigree(path) or famlib.Pedigree.from_frame(frame)."
        )
