"""Keeps two runs out of one result folder, and never outlives the run that holds it.

Where the file system has `flock`, the system releases the lock when the process dies. Many cluster
file systems lack it. There a run leaves a file that names its host and process, and touches that
file while it lives.
"""

import os
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

_HEARTBEAT = 2.0  # seconds between two touches of the owner's file
_SILENCE = 30.0  # seconds without a touch, after which its run counts as dead


class FolderBusy(Exception):
    """Another run holds the lock. The message says what the user can do."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Holds the folder's lock for the block. It does not wait for another holder."""
    if not _has_flock(folder):
        with _owned(folder / "owner"):
            yield
        return
    lock = FileLock(folder / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise FolderBusy("Wait for it, or choose another --out") from None
    try:
        yield
    finally:
        lock.release()


def _has_flock(folder: Path) -> bool:
    if sys.platform == "win32":
        return True  # its own kind of lock is released in the same way
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def _owned(path: Path) -> Iterator[None]:
    """Holds a lock that consists of the file `path`."""
    this_run = f"{socket.gethostname()} {os.getpid()}"
    if _is_abandoned(path):
        path.unlink(missing_ok=True)
    try:
        with path.open("x") as file:
            file.write(this_run)
    except FileExistsError:
        raise FolderBusy(
            "Wait for it, or choose another --out. If it has been killed, try again in "
            f"{_SILENCE:g} seconds"
        ) from None

    finished = threading.Event()

    def keep_touching() -> None:
        while not finished.wait(_HEARTBEAT):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=keep_touching, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        with suppress(OSError, ValueError):
            if path.read_text() == this_run:  # a run that was long suspended may have lost it
                path.unlink()


def _is_abandoned(path: Path) -> bool:
    """Whether the owner's file was left by a run that has died."""
    try:
        host, _, process = path.read_text(errors="replace").rpartition(" ")
        touched = path.stat().st_mtime
    except FileNotFoundError:
        return False
    if host == socket.gethostname() and process.isdecimal() and not _is_running(int(process)):
        return True
    # The hosts' clocks may differ, so the time now is taken from the file system too.
    with tempfile.TemporaryFile(dir=path.parent) as file:
        return os.fstat(file.fileno()).st_mtime - touched > _SILENCE


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # signal 0 only asks
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass  # it is another user's
    return True
