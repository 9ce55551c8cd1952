"""Orbit Mean-Elements Messages (CCSDS 502.0), as JSON, CSV, KVN or XML."""

from __future__ import annotations

import csv
import itertools
import json
import math
import re
from datetime import datetime, timedelta
from typing import Any
from xml.etree import ElementTree

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require

Fields = dict[str, str]

_BOUNDS = {
    "MEAN_MOTION": (1e-3, 20),  # revolutions a day
    "ECCENTRICITY": (0, 1),
    "INCLINATION": (0, 180),
    "RA_OF_ASC_NODE": (-360, 360),
    "ARG_OF_PERICENTER": (-360, 360),
    "MEAN_ANOMALY": (-360, 360),
    "BSTAR": (-100, 100),
}
# What SGP4 presumes, where a message states it.
_PRESUMED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SGP4/SDP4", "SDP4", "SGP", "TLE"),
    "EPHEMERIS_TYPE": ("0", "2", "3"),
}
# `sgp4` asks for these, though they move nothing. It refuses catalogue numbers over 339999.
_UNUSED = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": ""} | dict.fromkeys(
    ("NORAD_CAT_ID", "EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH"), "0"
)
_KEY_AND_VALUE = re.compile(r'\b(\w+)[ \t]*=[ \t]*"?([^\s\["]*(?: \d\d:[^\s"]*)?)')
_EPOCH = re.compile(
    r"(\d{4}-\d\d-\d\d|\d{4}-\d{3})[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?)(?:Z|\+00:00)?"
)


def is_omm(text: str) -> bool:
    return bool(re.search("MEAN[ _]MOTION|CCSDS_OMM_VERS", text, re.IGNORECASE))


def read_omm(text: str, source: str) -> list[tuple[str, Any]]:
    """For each message: its satellite's number or name, and its `Satrec`."""
    try:
        messages = _messages(re.sub(r"\r\n?", "\n", text.strip()))
    except (ValueError, csv.Error, ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"{source} is an OMM that is damaged or cut short: {error}") from error
    if not messages:
        raise InputError(f"{source} is an OMM with no set of elements")
    sets = []
    for number, fields in enumerate(messages, 1):
        elements = _elements(fields, f"{source}, set {number}" if len(messages) > 1 else source)
        sets.append((fields.get("NORAD_CAT_ID") or fields.get("OBJECT_NAME", ""), elements))
    return sets


def _messages(text: str) -> list[Fields]:
    records: list[Any]
    if text.startswith(("[", "{")) or re.search(r'"MEAN_MOTION"\s*:', text):
        records = json.loads(text) if text[0] == "[" else [json.loads(text)]
    elif text.startswith("<"):
        if "<!ENTITY" in text:
            raise ValueError("it declares entities")
        segments = ElementTree.fromstring(text).iterfind(".//{*}segment")
        records = [{e.tag.rpartition("}")[2]: e.text for e in each.iter()} for each in segments]
    elif re.search(r"\b(MEAN_MOTION|CCSDS_OMM_VERS)\s*=", text):
        parts = re.sub(r"(?m)^\s*COMMENT.*", "", text.replace("\\n", "\n")).split("CCSDS_OMM_VERS")
        records = [dict(_KEY_AND_VALUE.findall(part)) for part in parts]
    else:
        lines = list(itertools.dropwhile(lambda line: not is_omm(line), text.split("\n")))
        delimiter = max(",;\t", key=lines[0].count)
        records = list(csv.DictReader(lines, delimiter=delimiter, skipinitialspace=True))
    messages = (_fields(record) for record in records if isinstance(record, dict))
    return [fields for fields in messages if fields]


def _fields(record: dict[Any, Any]) -> Fields:
    """Those that are filled, under the standard's names, and with decimal points."""
    fields = {}
    for key, value in record.items():
        if key and value is not None and (text := str(value).strip()):
            name = "_".join(key.upper().split())
            fields[name] = text.replace(",", ".") if name in _BOUNDS else text
    return fields


def _elements(fields: Fields, source: str) -> Any:
    for key, allowed in _PRESUMED.items():
        if fields.get(key, allowed[0]).upper() not in allowed:
            raise InputError(
                f"{source}: the OMM's {key} is {fields[key][:40]}, and SGP4 needs {allowed[0]}"
            )
    if missing := [key for key in ("EPOCH", *_BOUNDS) if key not in fields]:
        raise InputError(f"{source}: the OMM lacks {', '.join(missing)}")
    for key, (least, most) in _BOUNDS.items():
        if not least <= _number(fields[key]) <= most:
            raise InputError(
                f"{source}: the OMM's {key} must be from {least} to {most}, not {fields[key][:40]}"
            )
    plain = {"EPOCH": _epoch(fields["EPOCH"], source), "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0}
    elements = require("sgp4.api").Satrec()
    require("sgp4.omm").initialize(elements, fields | _UNUSED | plain)
    return elements


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _epoch(text: str, source: str) -> str:
    """In the one form that `sgp4` reads."""
    try:
        if not (match := _EPOCH.fullmatch(text.replace("/", "-"))):
            raise ValueError(text)
        day = datetime.strptime(match[1], "%Y-%j" if len(match[1]) == 8 else "%Y-%m-%d")
        day += timedelta(hours=int(match[2]), minutes=int(match[3]), seconds=float(match[4]))
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{source}: the OMM's EPOCH must be as 2025-06-01T12:00:00.0, not {text[:40]}"
        ) from error
    return day.isoformat(timespec="microseconds")
