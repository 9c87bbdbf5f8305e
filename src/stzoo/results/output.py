"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stzoo.errors import InputError


def _draft_beside(path: Path) -> Path:
    if path.is_dir():
        raise InputError(f"Cannot write {str(path)!r}: it is a folder. Name a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {str(path)!r}: it is not a regular file.")
    draft = path.with_name(f".stzoo-{secrets.token_hex(6)}.partial")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        reason = error.strerror if path.parent.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {str(path)!r}: {reason}.") from None
    return draft


def check_writable(path: str | os.PathLike[str]) -> None:
    """Fail now rather than after a long fit."""
    _draft_beside(Path(path).expanduser().resolve()).unlink()


@contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a draft to write, which replaces `path` only once it is safely on disk."""
    target = Path(path).expanduser().resolve()
    draft = _draft_beside(target)
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
