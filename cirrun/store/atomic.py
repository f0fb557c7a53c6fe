"""Files that appear whole or not at all, and leave nothing behind if the writer is killed."""

import glob
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cirrun.errors import CirrunError, InputError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Opens a file that takes the place of `path` once the block has ended without an error.

    Where the system allows it, the file has no name until it is complete, so that it vanishes
    with its process. Elsewhere it is a hidden `.partial` file, which the next writer in the same
    folder removes if its process has died.
    """
    partial = path.with_name(f".{path.name}.{socket.gethostname()}.{os.getpid()}.partial")
    _remove_abandoned(path.parent)
    unnamed = _open_unnamed(path.parent)
    try:
        file = unnamed or partial.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if unnamed:
                _give_name(unnamed, partial)
        partial.replace(path)
    except OSError as error:
        raise CirrunError(f"cannot write {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def _open_unnamed(folder: Path) -> BinaryIO | None:
    """A file in the folder's file system that has no name yet. Only Linux has them."""
    flag = getattr(os, "O_TMPFILE", None)
    if flag is None or not Path("/proc/self/fd").is_dir():
        return None
    try:
        return os.fdopen(os.open(folder, flag | os.O_WRONLY, 0o666), "wb")
    except OSError:
        return None


def _give_name(file: BinaryIO, path: Path) -> None:
    """Links an unnamed file into its folder, in the way that open(2) describes."""
    path.unlink(missing_ok=True)
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(file.fileno()), path, src_dir_fd=descriptors, follow_symlinks=True)
    finally:
        os.close(descriptors)


def _remove_abandoned(folder: Path) -> None:
    """Removes the partial files of this machine's dead processes."""
    with suppress(OSError):
        for partial in folder.glob(f".*.{glob.escape(socket.gethostname())}.*.partial"):
            process = partial.name.split(".")[-2]
            if process.isdecimal() and not _may_be_writing(int(process)):
                with suppress(OSError):
                    partial.unlink()


def _may_be_writing(process: int) -> bool:
    if os.name == "nt":
        return process == os.getpid()  # Windows itself refuses to remove a file that is open
    try:
        os.kill(process, 0)  # signal 0 only asks whether the process exists
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        return True
    return True
