"""Numbers as people write them."""

import re

from runtime.errors import InputError

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_SIGNS = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")  # the minus sign, and marks of full width
# For each decimal mark, a number whose thousands are marked. India groups by two above the first thousand.
STYLES = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}'’ \xa0\u2009\u202f])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def value_of(cell: str) -> float:
    """For a cell that `is_number`."""
    return float(cell.replace(",", "."))


def styled(cell: str, mark: str) -> float | None:
    """The number, if the cell is one with this decimal mark."""
    cell = cell if cell.isascii() else cell.translate(_SIGNS)
    if ("," if mark == "." else ".") not in cell and is_number(cell):
        return value_of(cell)
    grouped = STYLES[mark].fullmatch(cell)
    return value_of(cell.replace(grouped[1], "")) if grouped else None


def is_figure(cell: str) -> bool:
    """A number in any style."""
    return is_number(cell) or any(styled(cell, mark) is not None for mark in STYLES)


class Numbers:
    """Reads a stream of numbers with a decimal point or a decimal comma, and never guesses what 1,000 means."""

    def __init__(self, separator: str | None, unit: str = "line", what: str = "weight") -> None:
        self.unit, self.what, self.usual = unit, what, "," if separator == ";" else "."
        self.first: dict[str, tuple[int, str]] = {}  # where each mark first stands
        self.plainly_decimal = False
        self._points_settled = False  # then a further number with a decimal point tells nothing new

    def read(self, cell: str, line: int) -> float:
        try:
            if self._points_settled and "," not in cell and "_" not in cell:
                return float(cell)
            value = float(cell.replace(",", ".") if "_" not in cell else "")
        except ValueError:
            return self._with_thousands(cell, line)
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and not (self.plainly_decimal and mark in self.first):
            self.first.setdefault(mark, (line, cell))
            self.plainly_decimal = self.plainly_decimal or not _GROUPED.fullmatch(cell)
        self._points_settled = self.plainly_decimal and "." in self.first
        return value

    def _with_thousands(self, cell: str, line: int) -> float:
        """Such as 1,234.5 or 1 234, which can be read in one way only."""
        readings = {mark: value for mark in STYLES if (value := styled(cell, mark)) is not None}
        if not readings:
            fault = f"{cell!r:.40} is not a number" if cell else "is missing"
            raise InputError(f"{self.unit} {line}: the {self.what} {fault}")
        mark, *others = readings
        if not others:
            self.first.setdefault(mark, (line, cell))
            self.plainly_decimal = True
        return readings[mark]

    def check(self) -> None:
        if len(self.first) > 1 or (self.first.keys() - {self.usual} and not self.plainly_decimal):
            places = " and ".join(f"{self.unit} {line} has {cell!r:.30}" for line, cell in self.first.values())
            raise InputError(
                f"{places}, which may mark decimals or thousands; "
                f"write the {self.what}s with '{self.usual}' for decimals and no mark for thousands"
            )
