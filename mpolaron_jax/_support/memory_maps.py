"""Releasing the library's compiled programs before the process runs out of memory maps.

On a CPU each compiled program takes up to a thousand memory maps, and JAX keeps it for good. Linux
allows a process 65,530 by default, and XLA crashes when they are used up. So the maps are counted
after compiling. When there are too many the library forgets all of its own programs, and compiles
again those that it still needs. The user's programs are left alone.
"""

import functools
import gc
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax

Value = TypeVar("Value")

# The new maps at which programs are released. It leaves room under 30,000 for the next call.
MOST_MAPS = 20_000

# Counting takes up to 20 ms, so it waits until JAX has compiled for this long.
_SECONDS_BETWEEN_COUNTS = 0.2

_MAPS, _SYSTEM_LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")

_caches: weakref.WeakSet[Any] = weakref.WeakSet()


def releasable(build: Callable[[], Value]) -> Callable[[], Value]:
    """`functools.cache` for a value that holds compiled programs. `release` empties the cache."""
    cached = functools.cache(build)
    _caches.add(cached)

    def current() -> Value:
        _watch().check()
        return cached()

    return current


def release() -> None:
    """Forget every compiled program of the library."""
    for cached in list(_caches):
        cached.cache_clear()
    gc.collect()


def count_maps() -> int:
    """The memory maps of this process, or 0 on a system that does not list them."""
    try:
        return _MAPS.read_bytes().count(b"\n")
    except OSError:
        return 0


class _Watch:
    """Every map that is new since the last release counts as ours, which errs on the safe side."""

    def __init__(self) -> None:
        self.others = count_maps()
        self.seconds = 0.0
        try:
            self.system_limit = int(_SYSTEM_LIMIT.read_text())
        except (OSError, ValueError):
            self.system_limit = 65_530
        jax.monitoring.register_event_duration_secs_listener(self._on_event)

    def _on_event(self, event: str, duration_secs: float, **_: Any) -> None:
        if "compile" in event:
            self.seconds += duration_secs

    def check(self) -> None:
        if self.seconds < _SECONDS_BETWEEN_COUNTS:
            return
        self.seconds, maps = 0.0, count_maps()
        self.others = min(self.others, maps)
        # Where the user's programs take most of the maps, ours get half of what is left.
        if maps - self.others > min(MOST_MAPS, (self.system_limit - self.others) // 2):
            release()
            self.others = count_maps()


@functools.cache
def _watch() -> _Watch:
    """Made at the first call of a program, so that importing the library changes nothing in JAX."""
    return _Watch()
