"""The exception and the warnings that famlib raises."""

import inspect
import os
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LIBRARY = os.path.dirname(__file__) + os.sep
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """A fault in the input. The message names the column, row or id and says what to do."""


class InputNotice(UserWarning):
    """The input was repaired in a way that loses nothing, such as dropping an exact repeat."""


class FitWarning(UserWarning):
    """A fit returned numbers that need care: it did not converge, or has too little data."""


def notify(message: str) -> None:
    """Issue an `InputNotice`, unless notices are being collected."""
    if (notices := _collected.get()) is None:
        _issue(InputNotice(message))
    else:
        notices.append(message)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Hold notices back in a list, for a caller that will add to them before it issues them."""
    notices: list[str] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Issue a `FitWarning`."""
    _issue(FitWarning(message))


def _issue(warning: Warning) -> None:
    """Point at the user's line: the one that called the outermost function of the library."""
    files = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(inspect.currentframe())]
    outermost = max(level for level, file in enumerate(files, 1) if file.startswith(_LIBRARY))
    warnings.warn(warning, stacklevel=outermost + 1)
