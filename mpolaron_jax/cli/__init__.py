"""The command `mpolaron`."""

import atexit
import gc
import importlib
import re
import sys
from collections.abc import Sequence

from .arguments import parse

__all__ = ["main"]

# The library names its own arguments in its messages, and the command line has other names.
_RENAMED = {"n_polarons": "polarons", "n_modes": "wilson", "key": "seed"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # Collecting JAX's objects one by one at exit takes longer than a solve.
    atexit.register(gc.freeze)
    words = sys.argv[1:] if argv is None else argv
    try:
        arguments = parse(words)
        import jax

        from .cache import use_cache

        jax.config.update("jax_enable_x64", True)
        use_cache()
        converged = importlib.import_module(f"{__name__}.{arguments.command}").run(arguments)
    except KeyboardInterrupt:
        return _fail("interrupted." + " The same command resumes." * ("sweep" in words[:1]), 130)
    except (ValueError, TypeError) as error:
        return _fail(re.sub(r"^\w+(?= )", lambda w: _RENAMED.get(w[0], w[0]), str(error)), 2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", 1)
    except (ImportError, MemoryError, RuntimeError) as error:
        return _fail(str(error) or type(error).__name__, 1)
    return 0 if converged else 3


def _fail(message: str, status: int) -> int:
    print("mpolaron:", *message.split(), file=sys.stderr)
    return status
