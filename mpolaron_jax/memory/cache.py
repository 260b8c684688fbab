"""Keeping what is costly to compute again."""

import collections
import threading
from collections.abc import Callable, Hashable
from typing import Any


class Cache:
    """The values that were used last, by their keys."""

    def __init__(self, capacity: int):
        self._capacity, self._lock = capacity, threading.Lock()
        self._values: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], Any] | None = None) -> Any:
        """A missing value is computed and kept; without `compute` it is None."""
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
        if compute is None:
            return None
        value = compute()
        with self._lock:
            self._values[key] = value
            if len(self._values) > self._capacity:
                self._values.popitem(last=False)
        return value

    def clear(self) -> None:
        with self._lock:
            self._values.clear()
