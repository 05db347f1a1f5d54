"""One column of a table, read block by block."""

from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sweeps.text import cells
from sweeps.text.stamps import Stamps, is_stamp


class Column:
    """Numbers or time stamps. A column may end early, as `Fs` does, but not resume."""

    def __init__(self, decimal: str) -> None:
        self.ended_at = 0  # the line of the first empty cell
        self.fault = ""
        self._decimal = decimal
        self._numbers = array("d")
        self._nanoseconds = array("q")
        self._stamps: Stamps | None = None

    @property
    def values(self) -> NDArray:
        """What has been read, as floats or as datetime64."""
        if self._stamps:
            return np.asarray(self._nanoseconds).view("datetime64[ns]")
        return np.asarray(self._numbers)

    def extend(self, texts: Sequence[str], line_numbers: Sequence[int]) -> None:
        """Add cells. The first that cannot be read becomes the column's fault."""
        joined = "\n".join(texts)
        if self.fault or (self.ended_at and not joined.strip()):
            return
        if not (self._stamps or self._numbers) and is_stamp(texts[0]):
            self._stamps = Stamps()
        if self._stamps or self.ended_at or not self._extend_plain(joined):
            self._extend_by_cell(texts, line_numbers)

    def _extend_plain(self, joined: str) -> bool:
        """The fast way, for numbers that Python reads as they stand."""
        if "_" in joined or (self._decimal == "," and "." in joined):
            return False
        try:
            numbers = array("d", map(float, joined.replace(self._decimal, ".").split("\n")))
        except ValueError:
            return False
        self._numbers.extend(numbers)
        return True

    def _extend_by_cell(self, texts: Sequence[str], line_numbers: Sequence[int]) -> None:
        for text, line in zip(texts, line_numbers, strict=True):
            if not text.strip():
                self.ended_at = self.ended_at or line
            elif self.ended_at:
                self.fault = f"has a gap: the cell on line {self.ended_at} is empty."
                return
            elif self._stamps and (time := self._stamps.parse(text)) is not None:
                self._nanoseconds.append(time)
            elif (
                not self._stamps and (value := cells.parse_number(text, self._decimal)) is not None
            ):
                self._numbers.append(value)
            else:
                number = f"a number (this table's decimal mark is '{self._decimal}')"
                kind = "a time" if self._stamps else number
                self.fault = f"has '{text.strip()[:40]}' on line {line}, which is not {kind}."
                return
