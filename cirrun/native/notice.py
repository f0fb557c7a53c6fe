"""Lets the command line say that the compiler is at work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[], None]] = []


@contextmanager
def on_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Calls the listener at most once, when the block first needs a kernel that is not cached."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.clear()


def announce() -> None:
    while _listeners:
        _listeners.pop()()
