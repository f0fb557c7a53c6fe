"""Tables in CSV files, as a spreadsheet or a script has saved them.

The separator may be a comma, a semicolon, a tab or a bar. Titles may stand above the header.
"""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from cirrun.errors import InputError
from cirrun.text.decoding import read_text

_SEPARATORS = ",;\t|"
_TITLE_CHARACTERS = 65536  # the header must start within these
# Thousands that cannot be mistaken for decimals: 4,697.24 or 4.697,24, and 4 697 or 4'697.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[,.])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[,.]\d+"
    r"|[+-]?[1-9]\d{0,2}(?P<space>[\s'’])\d{3}((?P=space)\d{3})*([,.]\d+)?"
)


class Record(NamedTuple):
    """One row of a file, with each cell stripped of the spaces around it."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Delimited:
    """A file's header and the rows under it. Blank rows are left out."""

    path: Path
    header: Record
    records: list[Record]
    separator: str

    def check_widths(self) -> None:
        """Refuses a row that has too few cells, or a cell under no column."""
        width = len(self.header.cells)
        for line, cells in self.records:
            if len(cells) < width or any(cells[width:]):
                message = f"{self.path}, line {line}: {len(cells)} cells under {width} columns."
                if len(cells) > width and self.separator == ",":
                    message += " Are decimal commas mixed with comma separators?"
                raise InputError(message)

    def has_decimal_commas(self, numeric: list[int]) -> bool:
        """Whether a comma in the columns at these places is a decimal mark.

        It is one only in a file where no point is. Otherwise 1,234 would be ambiguous.
        """
        return not any("." in cells[i] for _, cells in self.records for i in numeric)

    def use_decimal_points(self, numeric: list[int]) -> None:
        """Rewrites the numbers in the columns at these places as a script would have written them.

        A cell that is ambiguous keeps its comma.
        """
        places = [(cells, i) for _, cells in self.records for i in numeric]
        for cells, i in places:
            if grouped := _GROUPED.fullmatch(cells[i]):
                cells[i] = cells[i].replace(grouped["mark"] or grouped["space"], "")
        if self.has_decimal_commas(numeric):
            for cells, i in places:
                if cells[i].count(",") == 1:
                    cells[i] = cells[i].replace(",", ".")


def read_delimited(
    path: Path, most_bytes: int, is_header: Callable[[list[str]], bool]
) -> Delimited | None:
    """Reads the table that starts at the first row whose cells `is_header` accepts, if any."""
    text = read_text(path, most_bytes)
    start = 0
    for skipped, line in enumerate(text[:_TITLE_CHARACTERS].split("\n")):
        for separator in sorted(_SEPARATORS, key=line.count, reverse=True):
            if is_header([cell.strip().strip('"').strip() for cell in line.split(separator)]):
                header, *records = _records(path, text[start:], separator, skipped)
                while not header.cells[-1]:
                    header.cells.pop()
                return Delimited(path, header, records, separator)
        start += len(line) + 1
    return None


def _records(path: Path, text: str, separator: str, skipped: int) -> list[Record]:
    """The rows of `text` that are not blank. In the file, `skipped` lines come before it."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    # An accent can be encoded in two ways that look alike. The file's first stands for both.
    first_spelling: dict[str, str] = {}
    records = []
    try:
        for row in reader:
            stripped = (cell.strip() for cell in row)
            cells = [first_spelling.setdefault(normalize("NFC", cell), cell) for cell in stripped]
            if any(cells):
                records.append(Record(skipped + reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}: {error}") from None
    return records
