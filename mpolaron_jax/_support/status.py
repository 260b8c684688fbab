"""How a calculation ended."""

import enum


class Status(enum.IntEnum):
    """The values of a result's `status`."""

    CONVERGED = 0
    NOT_STATIONARY = 1
    INVALID_INPUT = 2
    NEEDS_MORE_POLARONS = 3
    STOPPED_EARLY = 4
    NEEDS_MORE_MODES = 5
