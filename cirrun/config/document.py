"""YAML text to a tree of dicts, lists and strings that remember their lines.

Every scalar stays text, so YAML's own guesses (1e-4 is a string, 010 is eight, NO is false) play
no part, and no tag can construct an object.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from cirrun.config import limits
from cirrun.config.errors import ConfigError, KeyPath
from cirrun.text.decoding import UNREADABLE

_PLAIN_TAG = re.compile(r"tag:yaml.org,2002:(str|int|float|seq|map)")


class Text(str):
    """A key or a value, with the line that it stands on."""

    line = 0


def parse(text: str) -> Any:
    """The one document in `text`, as dicts, lists and `Text`."""
    # Text that is pasted from a web page brings no-break and zero-width spaces.
    text = re.sub("[\u00a0\u202f]", " ", text).replace("\u200b", "")
    try:
        events = _limited(yaml.parse(text, yaml.SafeLoader))
        start = next((e for e in events if isinstance(e, yaml.NodeEvent)), None)
        if start is None:
            raise ConfigError("the file is empty. `cirrun init` writes an example", line=1)
        tree = _TreeBuilder(text, events).node(start, ())
        for event in events:
            if isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
                raise ConfigError("a second document starts here. Keep one", line=_line(event))
        return tree
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise ConfigError("this is not text. Save the file as UTF-8", line=line) from None
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(text, error) from None
    except ConfigError:
        raise
    except (ValueError, OverflowError):  # PyYAML lets an escape such as "\UFFFFFFFF" through
        raise ConfigError("not valid YAML: a quoted string has a bad escape", line=1) from None


def _syntax_error(text: str, error: yaml.MarkedYAMLError) -> ConfigError:
    """PyYAML's complaint, on the line where the mistake was made and with its likely remedy."""
    unclosed = re.search("flow|quoted|simple key", error.context or "")
    mark = error.context_mark if unclosed else error.problem_mark
    line = mark.line + 1 if mark else 1
    lines = text.split("\n")
    for number in line, line - 1:
        if 0 < number <= len(lines) and (key := re.match(r"\s*(\w+):\S", lines[number - 1])):
            return ConfigError("put a space after the colon", key[1], line=number)
    if "\\t" in (error.problem or ""):
        return ConfigError("YAML does not allow a tab here. Use spaces", line=line)
    advice = "Check the indentation, colons, brackets and quotes"
    return ConfigError(f"not valid YAML ({error.problem}). {advice}", line=line)


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _limited(events: Iterator[Any]) -> Iterator[Any]:
    """The parser's events, up to the limit on values. A list or a mapping takes two events."""
    for number, event in enumerate(events):
        if number > 2 * limits.VALUES:
            raise ConfigError(f"more than the limit of {limits.VALUES:,} values", line=_line(event))
        yield event


class _TreeBuilder:
    """Builds the tree from PyYAML's events, and keeps it within the limits on depth and size."""

    def __init__(self, text: str, events: Iterator[Any]) -> None:
        self.text = text
        self.events = events
        self.anchors: dict[str, tuple[Any, int]] = {}  # each one's value, and that value's size
        self.size = 0  # how many values there are so far, with aliases expanded

    def node(self, event: Any, path: KeyPath) -> Any:
        """The value that starts with `event`. It reads on to that value's end."""
        line = _line(event)
        size_before = self.size
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise ConfigError(f"*{event.anchor} names no earlier anchor", *path, line=line)
            value, size = self.anchors[event.anchor]
            self._grow(size, line)
            return value
        self._grow(1, line)
        if len(path) > limits.NESTING:
            raise ConfigError(f"nested deeper than the limit of {limits.NESTING}", line=line)
        if event.tag and not _PLAIN_TAG.fullmatch(event.tag):
            raise ConfigError("a config is plain data. Remove the ! tag", *path, line=line)
        if isinstance(event, yaml.ScalarEvent):
            if UNREADABLE in event.value or re.search("[\ud800-\udfff]", event.value):
                raise ConfigError(
                    "a character is unreadable. Save the file as UTF-8", *path, line=line
                )
            value = Text(event.value)
            value.line = line
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(event, path)
        else:
            value = self._dict(event, path)
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - size_before
        return value

    def _grow(self, size: int, line: int) -> None:
        self.size += size
        if self.size > limits.VALUES:
            limit = f"the limit of {limits.VALUES:,} values"
            raise ConfigError(f"more than {limit}, with aliases expanded", line=line)

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _list(self, start: Any, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        starts = []
        for event in self._children():
            items.append(self.node(event, (*path, len(items))))
            starts.append(event)
        if start.flow_style:
            # [2,1] is two numbers. [0,5], [1,05] and [1,5, 2,5] have decimal commas.
            gaps = [self.text[e.end_mark.index : e.end_mark.index + 2] for e in starts[:-1]]
            for event in starts[:-1]:
                split = self._split_number(event)
                if split and (", " in gaps or re.match(r"0,|\d+,0\d", split)):
                    raise _decimal_comma(split, path, event)
        return items

    def _dict(self, start: Any, path: KeyPath) -> dict[Text, Any]:
        """A mapping. Its own keys override those that `<<` merges in."""
        own: dict[Text, Any] = {}
        merged: dict[Text, Any] = {}
        for event in self._children():
            key = self.node(event, (*path, 0))
            if not isinstance(key, Text):
                raise ConfigError("a key must be a plain word", *path, line=_line(event))
            if key in own:
                raise ConfigError("this key is repeated. Keep one", *path, key, line=key.line)
            event = next(self.events)
            if start.flow_style and (split := self._split_number(event)):
                raise _decimal_comma(split, (*path, key), event)
            value = self.node(event, (*path, key))
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(source, dict) for source in sources):
                for source in sources:
                    merged = source | merged
            else:
                own[key] = value
        return own | {key: value for key, value in merged.items() if key not in own}

    def _split_number(self, event: Any) -> str | None:
        """Text such as 0,05, which YAML has read as two values."""
        at = event.start_mark.index
        found = re.match(r"\d+,\d+(?:[eE][+-]?\d+)?(?![\w.^*/])", self.text[at : at + 40])
        return found[0] if found else None


def _decimal_comma(split: str, path: KeyPath, event: Any) -> ConfigError:
    return ConfigError(
        f"{split} looks like a decimal comma. Write {split.replace(',', '.')} for one number, "
        f"or {split.replace(',', ', ')} for two",
        *path,
        line=_line(event),
    )
