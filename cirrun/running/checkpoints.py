"""Finished work units on disk, one file each, named by a hash of all that the unit depends on."""

import hashlib
import io
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cirrun.errors import CirrunError

_CHECKSUM_BYTES = 32  # of SHA-256


class Checkpoints:
    """The results of units, by key. `context` stands for the config and the code of the run.

    A file starts with a checksum of its name and contents, so a torn write reads as absent.
    """

    def __init__(self, folder: Path, context: str) -> None:
        self.folder = folder
        self.context = context

    def _path(self, key: str) -> Path:
        return self.folder / hashlib.sha256(f"{self.context}\n{key}".encode()).hexdigest()[:32]

    def save(self, key: str, result: NDArray[np.float64]) -> None:
        path = self._path(key)
        buffer = io.BytesIO()
        np.save(buffer, result)
        payload = buffer.getvalue()
        try:
            self.folder.mkdir(exist_ok=True)
            path.write_bytes(_checksum(path, payload) + payload)
        except OSError as error:
            raise CirrunError(
                f"cannot write a checkpoint in {self.folder}: {error.strerror}. Earlier results "
                "are untouched. Make room, then run the same command to go on"
            ) from None

    def load(self, key: str) -> NDArray[np.float64] | None:
        """The saved result, or None if there is none or it is damaged."""
        path = self._path(key)
        try:
            data = path.read_bytes()
        except OSError:
            return None
        payload = data[_CHECKSUM_BYTES:]
        if data[:_CHECKSUM_BYTES] != _checksum(path, payload):
            return None
        return np.load(io.BytesIO(payload))


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()
