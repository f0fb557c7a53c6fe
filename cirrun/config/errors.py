"""A mistake in a config, and the way back from it to the file, line and key.

Each check raises `InputError` and knows nothing of files. The code that hands it a value wraps it
in `at(key)`, so the error gathers its path of keys on the way up. `explained` then follows that
path through the config, whose keys and values remember their lines.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from cirrun.errors import InputError
from cirrun.text.spelling import canonical, canonical_with_asset

KeyPath = tuple[str | int, ...]  # keys of mappings and places in lists, from the top down


class ConfigError(InputError):
    """What is wrong, and where: at the end of a path of keys, and on a line if that is known."""

    def __init__(self, message: str, *path: str | int, line: int = 0) -> None:
        super().__init__(message)
        self.path = path
        self.line = line


@contextmanager
def at(*path: str | int) -> Iterator[None]:
    """Says that any bad input found in the block lies under these keys."""
    try:
        yield
    except ConfigError as error:
        raise ConfigError(str(error), *path, *error.path, line=error.line) from None
    except InputError as error:
        raise ConfigError(str(error), *path) from None


@contextmanager
def explained(file: str = "", tree: Any = None) -> Iterator[None]:
    """Puts its place in front of any mistake in `tree`, which was read from `file` if any."""
    try:
        yield
    except ConfigError as error:
        raise InputError(placed(str(error), error.path, file, tree, error.line)) from None


def placed(message: str, path: KeyPath, file: str, tree: Any, line: int = 0) -> str:
    """The message in the form "c.yaml, line 4: parameters.sigma: must be …"."""
    found_line, keys = _locate(tree, path)
    if len(keys) == 1 and message.startswith(f"{keys[0]} "):
        keys = []  # the message says it already
    place = f"{file}, line {line or found_line}" if file else ""
    return ": ".join(filter(None, (place, ".".join(keys)[:80], message)))


def _locate(tree: Any, path: KeyPath) -> tuple[int, list[str]]:
    """The line that the path leads to, and its keys as they were typed."""
    if tree is None:
        return 1, [step for step in path if isinstance(step, str)]
    line = 1
    keys = []
    for step in path:
        if isinstance(step, int) and isinstance(tree, list) and step < len(tree):
            tree = tree[step]
            first = next(iter(tree), None) if isinstance(tree, dict) else tree
            line = getattr(first, "line", line)
        elif isinstance(step, str) and isinstance(tree, Mapping):
            matches = [key for key in tree if _is_spelling_of(str(key), step)]
            if matches:
                line = getattr(matches[-1], "line", line)
                tree = tree[matches[-1]]
                keys.append(str(matches[-1]))
    return line, keys


def _is_spelling_of(typed: str, key: str) -> bool:
    return canonical(key) in (canonical(typed), canonical_with_asset(typed))
