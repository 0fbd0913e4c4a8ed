"""Long work: a line that shows how it is going, and a clear error if memory runs out."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from famlib.errors import InputError
from famlib.linalg.iteration import StalledError
from famlib.linalg.ordering import NoRoomError

PATIENCE = 3.0  # seconds of computing before anything is shown
_TICK = 1.0

_stages: ContextVar[list[str] | None] = ContextVar("stages", default=None)


def say(stage: str) -> None:
    """Name what the work in hand has reached."""
    if (stages := _stages.get()) is not None:
        stages[0] = stage


@contextmanager
def watched(title: str, shown: bool) -> Iterator[None]:
    """Watch some work, unless it is part of work that is watched already.

    The line is drawn by a thread, so that its clock runs during one long step too.
    """
    if _stages.get() is not None:
        yield
        return
    stages, done = [""], threading.Event()
    token = _stages.set(stages)
    clocks = time.time(), time.process_time()
    drawing = threading.Thread(target=_draw, args=(title, stages, done, *clocks), daemon=True)
    if shown:
        drawing.start()
    try:
        yield
    except MemoryError as error:
        foreseen = isinstance(error, NoRoomError)
        what = f"The exact solver needs {error}" if foreseen else f"{title} ran out of memory"
        raise InputError(
            f"{what}. For a pedigree, solver='iterative' needs the least. Otherwise fit fewer "
            "traits, terms or generations at once, fit a sire model, or free some memory."
        ) from None
    except StalledError:
        raise InputError(
            "The iterative solver could not solve the equations. That happens when "
            "a residual variance is nearly zero. Look for duplicated records, drop a term, or use "
            "solver='sparse'."
        ) from None
    finally:
        _stages.reset(token)
        done.set()
        if shown:
            drawing.join()


def _draw(title: str, stages: list[str], done: threading.Event, began: float, used: float) -> None:
    # Waiting for a busy computer does not count, so that short work is silent on any.
    while min(time.time() - began, time.process_time() - used) < PATIENCE:
        if done.wait(_TICK):
            return
    from tqdm import tqdm

    with tqdm(desc=title, bar_format="{desc} [{elapsed}{postfix}]", leave=False) as line:
        line.start_t = began
        line.set_postfix_str(stages[0])
        while not done.wait(_TICK):
            line.set_postfix_str(stages[0])
