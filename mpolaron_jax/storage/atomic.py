"""Writing a file whole or not at all."""

import contextlib
import os
import uuid
from pathlib import Path

UNFINISHED = ".mpolaron-*.tmp"


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """After a crash or an error at any moment, `path` holds either what it did or `content`."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not an ordinary file: choose another name.")
    draft = target.with_name(UNFINISHED.replace("*", uuid.uuid4().hex))
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
