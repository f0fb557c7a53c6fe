"""What cirrun raises, warns with and notes. Each message is complete enough to show as it is."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class CirrunError(Exception):
    """A run that could not be finished. Exit status 1."""


class InputError(CirrunError, ValueError):
    """A config, option, plugin or result file that cannot be used. Exit status 2."""


class CirrunWarning(UserWarning):
    """A result was produced, but part of it should not be trusted."""


_notes_muted = ContextVar("notes_muted", default=False)


def warn(message: str) -> None:
    """Says that part of a result should not be trusted, or that an input may be a mistake."""
    warnings.warn(message, CirrunWarning, stacklevel=3)


def note(message: str, *, always: bool = False) -> None:
    """Tells the user something that casts no doubt on a result, on standard error.

    With `always`, the note is shown even inside `muted`.
    """
    if always or not _notes_muted.get():
        from tqdm import tqdm  # slow to import, and most runs have no note

        tqdm.write(f"Note: {message}", file=sys.stderr, nolock=True)  # above any progress bar


@contextmanager
def muted() -> Iterator[None]:
    """Hides cirrun's warnings and notes, for work that the user has been told about before."""
    token = _notes_muted.set(True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CirrunWarning)
            yield
    finally:
        _notes_muted.reset(token)


def suggestion(typed: str, known: Iterable[str]) -> str:
    """What to tell someone who typed an unknown name: the one that was mistyped, or else all.

    In a name of three letters or fewer, another letter is another meaning, so it gets no guess.
    """
    from difflib import get_close_matches

    names = {name.casefold(): name for name in known}
    typed = typed[:100].casefold()
    transposed = [name for name in names if sorted(name) == sorted(typed) and name[0] == typed[0]]
    undoubled = {
        typed[:i] + typed[i + 1 :] for i in range(1, len(typed)) if typed[i] == typed[i - 1]
    }
    near = transposed + [name for name in names if name in undoubled]
    if len(typed) > 3:
        near += get_close_matches(typed, [name for name in names if len(name) > 2], 1, 0.72)
    if near:
        return f"Did you mean {names[near[0]]}?"
    return f"Use one of {', '.join(names.values())}."
