"""YAML as plain data, within limits, and with numbers as ROS reads them."""

from __future__ import annotations

import os
import re
from typing import Any

import yaml

from mekf_ros.errors import InputError
from mekf_ros.files.text import open_text

MAX_CHARACTERS = 4 << 20
MAX_DEPTH = 32
MAX_VALUES = 200_000  # with aliases expanded

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
# launch_ros writes a list as a python/tuple.
_STANDARD_TAG = re.compile(
    r"tag:yaml\.org,2002:(str|binary|int|float|bool|null|map|seq|python/tuple)"
)
# Text from a web page has no-break spaces in its indentation and after its colons.
_PASTED_SPACES = re.compile(r"(?:^|(?<=:))[ \xa0]+", re.MULTILINE)
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|\.inf|\.nan)")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **dict.fromkeys(("null", "~", ""), None),
}


def read_yaml(path: str | os.PathLike[str]) -> Any:
    with open_text(path) as file:
        return parse_yaml(file.read(MAX_CHARACTERS + 1), path)


def parse_yaml(text: str, name: object) -> Any:
    """Dicts with text keys, lists and scalars. Only the parser runs: no object is constructed."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{name} is longer than the limit of {MAX_CHARACTERS} characters")
    text = _PASTED_SPACES.sub(lambda spaces: " " * len(spaces[0]), text)
    try:
        return _Builder(text, name).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        content = "".join(text.split("\n")[line : line + 1])
        hint = "; indent with spaces, not tabs" if "\t" in content else ""
        raise InputError(
            f"{name}, line {line + 1}: not valid YAML ({error.problem}) "
            f"at {content.strip()[:60]!r}{hint}"
        ) from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{name} is not valid YAML: {' '.join(str(error).split())}") from error


def _scalar(text: str) -> Any:
    """Unlike YAML 1.1: 1e-3 is a number, 010 is ten, and 1:30 and dates are text."""
    lower = text.lower()
    if _INTEGER.fullmatch(lower):
        return int(lower)
    if _FLOAT.fullmatch(lower):
        return float(lower.replace(".inf", "inf").replace(".nan", "nan"))
    return _WORDS.get(lower, text)


class _Builder:
    def __init__(self, text: str, name: object) -> None:
        self._events = yaml.parse(text, Loader=_LOADER)
        self._name = name
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, its count, its height
        self._count = 0
        self._deepest = 0

    def document(self) -> Any:
        document = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), 0)
                if value is not None and document is not None:
                    raise self._error(event, "a second YAML document; join the two")
                document = document if value is None else value
        return document

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"*{event.anchor} refers to nothing before it")
            value, count, height = self._anchors[event.anchor]
            self._grow(event, count, depth + height)
            return value
        if event.tag and not _STANDARD_TAG.fullmatch(event.tag):
            raise self._error(event, f"the tag {event.tag} is not allowed")
        count, deepest, self._deepest = self._count, self._deepest, 0
        self._grow(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.tag.endswith("str") if event.tag else bool(event.style)
            value = event.value if is_text else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(item, depth + 1))
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - count, self._deepest - depth)
        self._deepest = max(self._deepest, deepest)
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key must be a name")
            value = self._value(next(self._events), depth)
            if own.setdefault(key.value, value) is not value and own[key.value] != value:
                raise self._error(key, f"'{key.value}' is given twice; keep one")
        merged = own.pop("<<", [])
        for inherited in merged if isinstance(merged, list) else [merged]:
            if not isinstance(inherited, dict):
                raise self._error(key, "<< takes a mapping")
            own = {**inherited, **own}
        return own

    def _grow(self, event: Any, count: int, depth: int) -> None:
        self._count += count
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._count > MAX_VALUES:
            raise self._error(event, f"more than the limit of {MAX_VALUES} values")

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._name}, line {event.start_mark.line + 1}: {message}")
