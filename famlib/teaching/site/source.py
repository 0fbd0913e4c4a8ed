"""The core's source, as the site shows it: a fold for each file."""

from __future__ import annotations

import re

FILE = re.compile(r"<!-- source: (\w+\.py) -->")

_FOLD = r"""<details class="famlib-source"><summary>Read famlib/core/\1</summary>

```{literalinclude} /famlib/core/\1
```

</details>"""


def include(text: str) -> str:
    """Put a file of the core in place of each comment that names one."""
    return FILE.sub(_FOLD, text)
