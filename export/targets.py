"""The checks that every writer makes on the path it is given."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from levitate.errors import InputError
from levitate.files import replacing


def format_of(path: Path, suffixes: Collection[str]) -> str:
    """The lower-case extension of `path`, which must be one of `suffixes`."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its extension must be one of {', '.join(suffixes)}")
    return path.suffix.lower()


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder {path.parent} is read-only")
    with replacing(path) as scratch:
        yield scratch
