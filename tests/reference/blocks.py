"""Small sets of blocks whose answers are known in closed form."""

import numpy as np

from famlib.core.scoring import Block

UNSTRUCTURED = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])


def one_way(within, between, families=10, size=4):
    """A balanced analysis of variance with these mean squares."""
    df = families * (size - 1), families - 1
    return [
        Block([[[1]], [[0]]], df[0], df[0] * within),
        Block([[[1]], [[size]]], df[1], df[1] * between),
    ]
