"""Progress bars for long work, on a terminal only."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from mekf_ros.errors import InputError
from mekf_ros.errors.optional import require

if TYPE_CHECKING:
    from mekf_ros.estimator.samples import Samples
    from mekf_ros.recordings import Recording


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], object]]:
    """Gives a function that takes the fraction done. Without tqdm there is no bar."""
    try:
        tqdm = require("tqdm").tqdm if sys.stderr.isatty() else None
    except InputError:
        tqdm = None
    if tqdm is None:
        yield lambda _fraction: None
        return
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1000, desc=label, bar_format=layout, delay=0.5, leave=False) as bar:
        yield lambda fraction: bar.update(max(round(1000 * min(fraction, 1.0)) - bar.n, 0))


def chunks_with_progress(recording: Recording, label: str) -> Iterator[Samples]:
    with progress_bar(label) as show:
        for chunk in recording.chunks():
            yield chunk
            show(recording.progress)
