"""How computing code tells of its progress without printing. Nothing listens by default."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[int], None]
Listener = Callable[[str, int], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def task(description: str, total: int) -> AbstractContextManager[Advance]:
    """Open a task of `total` units; call what it yields with each number of units done."""
    listener = _listener.get()
    return nullcontext(lambda _: None) if listener is None else listener(description, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the tasks opened inside this block to `listener`, or with None to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
