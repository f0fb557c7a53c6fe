"""Files of sample paths: writing those of `simulate`, and reading the arrays that it is given."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO
from zipfile import ZipFile, ZipInfo

import numpy as np
from numpy.typing import NDArray

from cirrun.errors import CirrunError, InputError
from cirrun.store.atomic import replacing
from cirrun.text.decoding import read_text

Array = NDArray[np.float64]
Chunk = Sequence[Array]  # consecutive paths of each output, as [path, time]

_LARGEST_CSV = 2**28  # bytes. A CSV is read whole, unlike a .npy file.


def write_samples(
    path: Path, names: Sequence[str], times: Array, paths: int, chunks: Iterable[Chunk]
) -> None:
    """Streams the outputs called `names` to a .npy, .npz or .csv file, a chunk at a time."""
    suffix = path.suffix.lower()
    if suffix not in (".npy", ".npz", ".csv") or path.is_dir():
        raise InputError(f"--out must name a file that ends in .npy, .npz or .csv, not {path}")
    if len(names) > 1 and suffix != ".npz":
        raise InputError(f"several outputs need an --out that ends in .npz, not {path}")
    with suppress(OSError):  # opening the file reports it
        path.parent.mkdir(parents=True, exist_ok=True)

    shape = (paths, len(times))
    arrays_on_disk = len(names) + 1 if suffix == ".npz" else 1  # one is there twice while zipped
    size = 8 * paths * len(times) * arrays_on_disk
    with replacing(path) as file:
        if size > shutil.disk_usage(path.parent).free:
            raise CirrunError(f"{path} needs at least {size / 1e6:,.0f} MB, more than is free")
        if suffix == ".csv":
            _write_csv(file, times, chunks)
        elif suffix == ".npy":
            _write_arrays([file], shape, chunks)
        else:
            _write_archive(file, path.parent, names, shape, chunks)


def _write_csv(file: IO[bytes], times: Array, chunks: Iterable[Chunk]) -> None:
    """A header of the times, then one line a path. A failed path has empty cells."""
    header = ",".join(f"t={time:.15g}" for time in times)
    file.write(f"{header}\n".encode())
    # A lone empty cell would be a blank line, which readers skip. NumPy, pandas and R read this.
    missing = "NaN" if len(times) == 1 else ""
    for (rows,) in chunks:
        text = "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist())
        file.write(text.replace("nan", missing).encode())


def _write_arrays(files: list[IO[bytes]], shape: tuple[int, int], chunks: Iterable[Chunk]) -> None:
    """Writes each output to its own file, in the .npy format."""
    for file in files:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    for chunk in chunks:
        for file, rows in zip(files, chunk, strict=True):
            file.write(rows.astype("<f8", copy=False).data)


def _write_archive(
    file: IO[bytes],
    folder: Path,
    names: Sequence[str],
    shape: tuple[int, int],
    chunks: Iterable[Chunk],
) -> None:
    """A zip file takes one member at a time, so each output waits in a file of its own."""
    with ExitStack() as stack, ZipFile(file, "w") as archive:
        parts: list[IO[bytes]] = [
            stack.enter_context(tempfile.TemporaryFile(dir=folder)) for _ in names
        ]
        _write_arrays(parts, shape, chunks)
        for name, part in zip(names, parts, strict=True):
            part.seek(0)
            with part, archive.open(ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                shutil.copyfileobj(part, member, 2**20)


def read_array(path: Path) -> Array:
    """The numbers of a .npy file, mapped into memory, or of a CSV, as [row, column]."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return _read_csv(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the syntax in a damaged header
            return np.lib.format.open_memmap(path, "r")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception:  # the header is Python source, so its parsers raise errors of many kinds
        raise InputError(f"{path} is not a whole .npy file of numbers, nor a .csv") from None


def _read_csv(path: Path) -> Array:
    """Takes commas, semicolons, tabs or spaces, decimal commas, a header and an index column."""
    lines = enumerate(read_text(path, _LARGEST_CSV).split("\n"), 1)
    numbered = [(number, line) for number, line in lines if not _is_blank(line)]
    if not numbered:
        raise InputError(f"{path} has no numbers")
    separator = next((mark for mark in ";\t," if mark in numbered[-1][1]), None)

    def cells(line: str) -> list[str]:
        pointed = line if separator == "," else line.replace(",", ".")
        return pointed.replace('"', "").replace("−", "-").rstrip(" ;,\t").split(separator)

    first = cells(numbered[0][1])
    has_index = not first[0].strip()  # pandas and R leave the header's corner empty
    if has_index or _is_header(first):
        numbered = numbered[1:]
    rows: list[Array] = []
    for number, line in numbered:
        try:
            rows.append(np.array(cells(line)[1:] if has_index else cells(line), float))
        except ValueError:
            raise InputError(f"{path}, line {number}: every cell must hold a number") from None
        if len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"{path}, line {number} has {len(rows[-1])} numbers, "
                f"and the first row has {len(rows[0])}"
            )
    if not rows:
        raise InputError(f"{path} has no numbers")
    return np.array(rows)


def _is_blank(line: str) -> bool:
    """Whether a line is empty, a comment, or Excel's hint at the separator."""
    return not line.strip(" ;,\t") or line.startswith(("#", "sep="))


def _is_header(cells: list[str]) -> bool:
    """Whether no cell is a number, or the cells number the columns as pandas does."""
    stripped = [cell.strip() for cell in cells]
    if len(stripped) > 1 and stripped == [str(column) for column in range(len(stripped))]:
        return True
    return not any(re.match(r"[+-]?(\.?\d|nan$|inf$)", cell, re.IGNORECASE) for cell in stripped)
