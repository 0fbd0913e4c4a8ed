"""The notice for rows that were entered twice."""

from __future__ import annotations

import numpy as np
import pandas as pd

from famlib.errors import notify
from famlib.estimators.shared.design import Design
from famlib.tables.columns import name_row


def notice_copies(data: pd.DataFrame, design: Design, individuals: np.ndarray) -> int:
    """Point out the records that repeat an earlier one in every column, and return their number.

    ``individuals`` numbers the owner of each record in the design. Two records of one individual
    that agree in everything are more often a pasted row than a tie.
    """
    alike = pd.DataFrame(np.c_[individuals, design.responses]).duplicated(keep=False)
    rows = design.rows[alike]
    copies = rows[data.iloc[rows].astype(str).duplicated()]  # as text: a cell may hold anything
    if len(copies):
        others = f" and {len(copies) - 1:,} more" if len(copies) > 1 else ""
        notify(
            f"An earlier row is repeated in every column by {name_row(data.index, copies[0])}"
            f"{others}. Each copy is fitted as a further record, which lowers the residual "
            "variance. If that is a mistake, pass data.drop_duplicates()."
        )
    return len(copies)
