"""Atomic file writes: a reader, or a crash, sees the old file or the whole new one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from levitate.errors import InputError


def as_path(path: str | os.PathLike[str]) -> Path:
    """A user's argument as a path. Anything else is often an argument in the wrong place."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be text or a Path, not {path!r:.80}")
    return Path(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, with its suffix, that replaces it if the block succeeds."""
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        # A full disk names no file, or the scratch one.
        if error.errno and str(error.filename or scratch) == str(scratch):
            error.filename = str(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
