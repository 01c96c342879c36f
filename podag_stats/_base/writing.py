"""Write a file so that a failure leaves the old one in place."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path

from podag_stats._base.errors import PodagError


def write_atomically(path: str | os.PathLike[str], write: Callable[[Path], object]) -> None:
    """Call `write` on a temporary file with the same ending, and move that to `path`."""
    if not isinstance(path, str | os.PathLike):
        raise PodagError(f"path must be the path of a file to write; got {type(path).__name__}.")
    given = Path(path).expanduser()
    try:
        if given.exists() and not given.is_file():
            write(given)  # a device such as /dev/stdout must not be replaced
            return
        file = given.resolve()
        temporary = file.with_name(f".{uuid.uuid4().hex}{given.suffix}")
        try:
            write(temporary)
            with temporary.open("rb+") as handle:
                os.fsync(handle.fileno())
            if file.exists():
                shutil.copymode(file, temporary)
            os.replace(temporary, file)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise PodagError(f"Cannot write {str(given)!r}: {error.strerror or error}.") from None
