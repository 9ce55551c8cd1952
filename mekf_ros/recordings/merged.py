"""Several recordings as one: parts that follow each other, and sensors with their own stamps."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Array, Samples, Stream
from mekf_ros.messages.transforms import Transform
from mekf_ros.recordings.recording import STREAMS, Recording, join_streams, mark_unusable

_SAME_STAMP = 1e-6  # s
_NO_VECTORS = np.empty((0, 3))


class Merged(Recording):
    """`sources` gives each sensor's files, in order. Those of `lead` set the rows."""

    def __init__(self, path: Path, sources: Mapping[str, Sequence[Recording]], lead: str) -> None:
        super().__init__(path)
        self._sources, self._parts = sources, sources[lead]
        self.offsets: Mapping[str, float] = {}  # s that are added to a sensor's stamps to order it
        self.sensors = frozenset(sources) - {"gravity"}
        self.known_units = frozenset(
            name for name, each in sources.items() if all(name in p.known_units for p in each)
        )
        for part in [*(part for each in sources.values() for part in each), self._parts[0]]:
            self.parameters.update(part.parameters)
        self.frames, self.movement = self._parts[0].frames, self._parts[0].movement
        self.truth_is_devices = "truth" in sources and sources["truth"][0].truth_is_devices

    def transforms(self) -> list[Transform]:
        return self._parts[0].transforms()

    def mountings(self, wanted: Collection[str]) -> dict[str, list[float]]:
        return self._parts[0].mountings(wanted)

    def _read(self) -> Iterator[Samples]:
        followers = {
            name: _Follower(name, parts, self.offsets.get(name, 0.0))
            for name, parts in self._sources.items()
            if parts != self._parts or name in self.offsets
        }
        unchosen: dict[str, Any] = dict.fromkeys({"accel", *STREAMS} - self.sensors)
        start = end = math.nan
        for number, part in enumerate(self._parts):
            for index, chunk in enumerate(part.chunks()):
                order = _steady(chunk.t)
                if len(order):
                    if index == 0:
                        _refuse_overlap(self._parts, number, end, order[0])
                    start, end = np.fmin(start, order[0]), order[-1]
                self.progress = (number + part.progress) / len(self._parts)
                yield _with(dataclasses.replace(chunk, **unchosen), order, followers)
        for name, follower in followers.items():
            follower.check_span(start, end)
            while name in STREAMS and len((rest := follower.rest()).t):
                rest = dataclasses.replace(rest, position=np.zeros(len(rest.t), int))
                streams: dict[str, Any] = {name: rest}
                accel = _NO_VECTORS if "accel" in self.sensors else None
                yield Samples(np.empty(0), _NO_VECTORS, accel, **streams)


def retimed(recording: Recording, offsets: Mapping[str, float]) -> Recording:
    """With those sensors' readings put where their stamps belong, once the offsets are added."""
    if offsets and not isinstance(recording, Merged):
        single = recording
        recording = Merged(single.path, {name: [single] for name in single.sensors}, "gyro")
        recording.paths, recording.taken = single.paths, single.taken
        recording.mistaken_units = single.mistaken_units
    if isinstance(recording, Merged):
        recording.offsets = offsets
    return recording


def _with(chunk: Samples, order: Array, followers: Mapping[str, _Follower]) -> Samples:
    changes: dict[str, Any] = {}
    for name, follower in followers.items():
        if name in STREAMS:
            stream, keys = follower.take(order[-1] + _SAME_STAMP if len(order) else -math.inf)
            position = np.searchsorted(order, keys - _SAME_STAMP)
            changes[name] = dataclasses.replace(stream, position=position)
    if "accel" in followers:
        changes["accel"] = followers["accel"].on_rows(order)
    if "gravity" in followers:
        gravity = followers["gravity"].on_rows(order)
        with np.errstate(invalid="ignore"):
            changes["accel"] = changes.get("accel", chunk.accel) + gravity
    return dataclasses.replace(chunk, **changes)


class _Follower:
    """One sensor, read as far as the gyro has come."""

    def __init__(self, sensor: str, parts: Sequence[Recording], offset: float) -> None:
        self._sensor, self._parts, self._offset = sensor, parts, offset
        self._first = self._last = math.nan
        self._pieces = self._read()
        nothing = Stream(np.empty(0), _NO_VECTORS)
        first: tuple[Stream, Array] = next(self._pieces, (nothing, nothing.t))
        self._held, self._keys = first
        self._previous = nothing
        self._reach = _SAME_STAMP  # half the rows' period

    def _read(self) -> Iterator[tuple[Stream, Array]]:
        for number, part in enumerate(self._parts):
            for index, piece in enumerate(part.stream(self._sensor)):
                if len(keys := _steady(piece.t + self._offset)):
                    if index == 0:
                        _refuse_overlap(self._parts, number, self._last, keys[0])
                    keys = np.fmax(keys, self._last)
                    self._first, self._last = np.fmin(self._first, keys[0]), keys[-1]
                yield Stream(piece.t, piece.vectors, None, piece.covariance), keys

    def take(self, until: float) -> tuple[Stream, Array]:
        """The samples up to then, and the times by which they are ordered."""
        while not (len(self._keys) and self._keys[-1] > until) and self._pull():
            pass
        count = int(np.searchsorted(self._keys, until, side="right"))
        taken = _rows(self._held, slice(count)), self._keys[:count]
        self._held, self._keys = _rows(self._held, slice(count, None)), self._keys[count:]
        return taken

    def _pull(self) -> bool:
        if piece := next(self._pieces, None):
            self._held = join_streams([self._held, piece[0]], [0, 0])
            self._keys = np.append(self._keys, piece[1])
        return piece is not None

    def rest(self) -> Stream:
        while not len(self._keys) and self._pull():
            pass
        held, self._held, self._keys = self._held, _rows(self._held, slice(0)), self._keys[:0]
        return held

    def on_rows(self, t: Array) -> Array:
        """Each sample serves the nearest row: interpolated to its stamp, or as one of a mean."""
        result = np.full((len(t), 3), np.nan)
        if not len(t):
            return result
        if len(t) > 2:  # the mean serves where stamps come in bursts
            self._reach = float(np.median(np.diff(t)) or np.mean(np.diff(t))) / 2
        reach = self._reach
        new, keys = self.take(t[-1] + reach)
        around = Stream(
            np.concatenate([self._previous.t, keys, self._keys[:1]]),
            np.concatenate([self._previous.vectors, new.vectors, self._held.vectors[:1]]),
        )
        self._previous = Stream(keys[-1:], new.vectors[-1:]) if len(keys) else self._previous
        rows = np.searchsorted((t[1:] + t[:-1]) / 2, keys)
        near = np.abs(t[rows] - keys) <= np.where(keys < t[0], 1, 4) * reach + _SAME_STAMP
        counts = np.bincount(rows[near], minlength=len(t))
        with np.errstate(invalid="ignore"):
            for axis in range(3):
                sums = np.bincount(rows[near], new.vectors[near, axis], len(t))
                result[:, axis] = sums / counts
                if (usable := np.isfinite(around.vectors[:, axis])).any():
                    single = (counts == 1) & np.isfinite(sums)
                    values = around.vectors[usable, axis]
                    result[single, axis] = np.interp(t[single], around.t[usable], values)
        result[counts > 0] = mark_unusable(result[counts > 0])
        return result

    def check_span(self, start: float, end: float) -> None:
        if not (self._first > end or self._last < start):
            return
        message = (
            f"{self._parts[0].path} is on another clock, or of another recording: its stamps "
            f"begin at {self._first:.3f} s, and the gyro's span {start:.3f} to {end:.3f} s"
        )
        if self._sensor in ("accel", "gravity", "mag", "sun"):
            raise InputError(f"{message}. Leave it out, as with --columns {self._sensor}=none")
        self._parts[0].say_once(message)


def _refuse_overlap(parts: Sequence[Recording], number: int, end: float, start: float) -> None:
    if number and start < end - 1.0:
        raise InputError(
            f"{parts[number - 1].path} and {parts[number].path} hold the same sensor over the same "
            "time; give only the files of one recording"
        )


def _rows(stream: Stream, rows: slice) -> Stream:
    covariance = None if stream.covariance is None else stream.covariance[rows]
    return Stream(stream.t[rows], stream.vectors[rows], None, covariance)


def _steady(t: Array) -> Array:
    """Stamps to merge by: they never go back, and a wild one counts as its neighbours do."""
    known = np.flatnonzero(np.isfinite(t))
    if len(known) < 2:
        return np.nan_to_num(t, posinf=0.0, neginf=0.0)
    t = np.interp(np.arange(len(t)), known, t[known])
    step = float(np.median(np.diff(t)))
    middle = np.median(np.lib.stride_tricks.sliding_window_view(t, min(5, len(t))), axis=1)
    ends = len(t) - len(middle)
    middle = np.pad(middle, (ends // 2, ends - ends // 2), "edge")
    return np.maximum.accumulate(np.where(np.abs(t - middle) > 10 * abs(step), middle, t))
