"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeAlias

from gpuedge._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

drafts: set[Path] = set()
"""The files that are being written, for a process that has to end without unwinding."""


def check_output(
    path: PathLike, inputs: Iterable[PathLike] = (), suffixes: Collection[str] = ()
) -> Path:
    """Refuse a path that could not be written, or should not be."""
    given = Path(path).expanduser()
    real = Path(os.path.realpath(given))
    if suffixes and given.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}")
    if not real.parent.is_dir():
        raise InputError(f"{path}: the folder {given.parent} does not exist")
    if real.exists() and not real.is_file():
        raise InputError(f"{path}: this is a folder or a device, not a file")
    if real.exists() and any(os.path.exists(file) and real.samefile(file) for file in inputs):
        raise InputError(f"{path}: this is the input, which is never overwritten")
    if not os.access(real.parent, os.W_OK | os.X_OK) or (
        real.exists() and not os.access(real, os.W_OK)
    ):
        raise InputError(f"{path}: there is no permission to write here")
    return real


@contextmanager
def replacing(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` once the block has ended well."""
    real = check_output(path, inputs)
    draft = real.with_name(f".{real.name[:50]}.{secrets.token_hex(4)}.part")
    drafts.add(draft)
    try:
        with open(draft, "xb") as file:
            if real.exists():
                shutil.copymode(real, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, real)
    finally:
        draft.unlink(missing_ok=True)
        drafts.discard(draft)
