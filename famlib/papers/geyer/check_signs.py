"""Recompute the eigenvector signs of 2005: ``python -m famlib.papers.geyer.check_signs``.

EISPACK reduces a matrix to tridiagonal form by Householder reflections, and then to diagonal form
by QL rotations. The signs of its eigenvectors follow from the conventions of those two steps.
This script repeats them in NumPy's ``longdouble``. That is the 80-bit format on x86 Linux and Intel
Macs. On Windows and Apple silicon it is plain double precision, and on ARM Linux it has 128 bits.
"""

from __future__ import annotations

import numpy as np

from famlib.papers.geyer.draws import load, stored_signs
from famlib.papers.geyer.published import MAXIMUM

DISTURBANCES = 12


def householder(matrix: np.ndarray, probe: np.ndarray) -> tuple[np.ndarray, ...]:
    """Reflect from the last row up. Return the diagonal, the one beside it, and the probe."""
    a, probe = matrix.copy(), probe.copy()
    for i in range(len(a) - 1, 1, -1):
        u = a[i, :i].copy()
        a[i, i - 1] = -np.copysign(np.sqrt(u @ u), u[-1])
        u[-1] -= a[i, i - 1]
        u *= np.sqrt(2 / (u @ u))  # the reflection is I - uu'
        p = a[:i, :i] @ u
        update = np.outer(u, p - u * (u @ p) / 2)
        a[:i, :i] -= update + update.T
        probe[:i] -= u * (u @ probe[:i])
    return a.diagonal().copy(), np.append(a.diagonal(-1), 0), probe


def ql(d: np.ndarray, e: np.ndarray, probe: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rotate each off-diagonal e to zero in turn. Return the eigenvalues and the probe."""
    size = shifted = 0
    for l in range(len(d)):
        size = max(size, abs(d[l]) + abs(e[l]))
        end = l + np.argmax(size + abs(e[l:]) == size)
        while size + abs(e[l]) > size:
            p = (d[l + 1] - d[l]) / (2 * e[l])
            shift = d[l] - e[l] / (p + np.copysign(np.hypot(p, 1), p))
            d[l:] -= shift
            shifted += shift
            p, c, s = d[end], 1, 0
            for i in range(end - 1, l - 1, -1):
                g, h, r = c * e[i], c * p, np.hypot(p, e[i])
                e[i + 1], s, c = s * r, e[i] / r, p / r
                p, d[i + 1] = c * d[i] - s * g, h + s * (c * g + s * d[i])
                first, second = probe[i : i + 2]
                probe[i : i + 2] = c * first - s * second, s * first + c * second
            e[l], d[l] = s * p, c * p
        d[l] += shifted
    return d, probe


def signs(matrix: np.ndarray) -> np.ndarray:
    """Return the sign of each eigenvector's product with (1, ..., n), largest eigenvalue first.

    No eigenvector is formed: it is enough to reflect and rotate that one vector, the probe.
    """
    values, products = ql(*householder(matrix, np.arange(1, len(matrix) + 1, dtype=matrix.dtype)))
    return np.sign(products[np.argsort(-values)])


def main() -> None:
    pedigree, data = load()
    a = pedigree.relationship(data["id"]).to_numpy().astype(np.longdouble)
    print(f"Working with {np.finfo(a.dtype).nmant + 1} significant bits; the 80-bit format has 64.")
    rng, matrices = np.random.default_rng(0), {"records": a, "bootstrap": MAXIMUM["σ²"] * a}
    for (name, matrix), stored in zip(matrices.items(), stored_signs(), strict=True):
        found, steady = signs(matrix), np.ones(len(a), bool)
        for _ in range(DISTURBANCES):  # each as large as the rounding of a double
            noise = np.triu(rng.uniform(-(2.0**-53), 2.0**-53, a.shape))
            steady &= signs(matrix + matrix * (noise + np.triu(noise, 1).T)) == found
        agree = found == stored
        print(f"{name}: {agree.sum()} of {len(a)} stored signs confirmed;")
        print(f"  {agree[steady].sum()} of the {steady.sum()} that no disturbance changed.")


if __name__ == "__main__":
    main()
