"""The command `mpolaron`."""

import atexit
import gc
import sys
from collections.abc import Sequence

import jax

from . import calculate, show, sweep
from .arguments import parse
from .cache import use_cache
from .messages import tell, warnings_in_one_line

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # Collecting JAX's objects one by one at exit takes longer than a solve.
    atexit.register(gc.freeze)
    words = sys.argv[1:] if argv is None else argv
    try:
        arguments = parse(words)
        jax.config.update("jax_enable_x64", True)
        with warnings_in_one_line():
            use_cache()
            converged = {"show": show, "sweep": sweep}.get(arguments.command, calculate).run(
                arguments
            )
    except KeyboardInterrupt:
        return _fail("interrupted." + " The same command resumes." * ("sweep" in words[:1]), 130)
    except (ValueError, TypeError, OverflowError) as error:
        return _fail(str(error), 2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", 1)
    except (ImportError, MemoryError, RuntimeError) as error:
        return _fail(str(error) or type(error).__name__, 1)
    return 0 if converged else 3


def _fail(message: str, status: int) -> int:
    tell(message)
    return status
