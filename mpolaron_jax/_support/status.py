"""How a calculation ended."""

import enum


class Status(enum.IntEnum):
    """The values of a result's `status`. Printing a result says what to try.

    Attributes:
        CONVERGED: the calculation reached what it was asked for.
        NOT_STATIONARY: an iteration stopped short of its minimum or its solution.
        INVALID_INPUT: a traced parameter is NaN or out of range. All values are NaN.
        NEEDS_MORE_POLARONS: the error estimate is still too large at `max_polarons`, a
            run's leakage is too large, or a spectrum failed a check.
        STOPPED_EARLY: a run did not reach its last time, and later values are NaN. Or the
            dipoles of `mp.absorption` still ring.
        NEEDS_MORE_MODES: the modes of a run do not hold for its duration, or a continued run has
            outgrown them.
        NEEDS_MORE_STATES: the error estimate of an open system is too large at the last size of
            its memory.
        NOT_UNIQUE: an open system has more than one steady state, and none was chosen.
    """

    CONVERGED = 0
    NOT_STATIONARY = 1
    INVALID_INPUT = 2
    NEEDS_MORE_POLARONS = 3
    STOPPED_EARLY = 4
    NEEDS_MORE_MODES = 5
    NEEDS_MORE_STATES = 6
    NOT_UNIQUE = 7
