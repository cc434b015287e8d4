"""Tables in text files. pandas parses them block by block, and the values wait in a spool."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ranndy.errors import InputError
from ranndy_app.limits import MAX_COLUMNS, require_columns
from ranndy_app.reading.tables import engines, layout
from ranndy_app.reading.tables.column_roles import is_clock_name
from ranndy_app.reading.tables.dates import date_columns
from ranndy_app.reading.tables.layout import COMMENT, EMPTY, has_open_quote, numbered_rows, split
from ranndy_app.reading.tables.table import Block, Table, column_names
from ranndy_app.reading.text import is_cut_short, open_text, unfinished_note
from ranndy_app.storage.spool import spooled

BLOCK_LETTERS = 4_000_000
# The layout is told from this many rows or, if they are long, until rows times letters reach this.
_SAMPLE_ROWS, _FEWEST_ROWS, _SAMPLE_LETTERS = 200, 4, 20_000_000
_BRACKETS = str.maketrans("(,)", "   ")  # of a vector of Colvars
_BOM, _UNDECODED = "\N{ZERO WIDTH NO-BREAK SPACE}", "\N{REPLACEMENT CHARACTER}"


class TextTable(Table):
    def __init__(self, path: str, size: int | None = None) -> None:
        super().__init__(path)
        self._size = size
        head = self._head()
        self.program = engines.program_of(path, list(head.values()))
        lines = {n: self._bare(line) for n, line in head.items() if not COMMENT.match(line)}
        self._delimiter = layout.delimiter_of(list(lines.values()))
        rows = {number: split(line, self._delimiter) for number, line in lines.items()}
        numeric = layout.numeric_columns(path, list(rows.values()))
        self._start = layout.first_data_line(rows, numeric)
        rows = {number: row for number, row in rows.items() if number >= self._start}
        self._decimal = layout.decimal_of(path, rows, self._delimiter)
        self._sample = [head[number] for number in rows]
        self.preamble = [line.strip(" \n") for number, line in head.items() if number < self._start]
        self._name_columns(list(rows.values()), len(numeric))
        self.text_columns = {n for n, ok in zip(self.names, numeric, strict=False) if not ok}
        self.first_row = dict(zip(self.names, rows[self._start], strict=False))
        self.periods = engines.declared_periods(self)
        if self.program == "PLUMED":
            self.time_unit = "ps"
            self.notes.append("PLUMED's time is taken to be in ps, its default unit.")

    def _head(self) -> dict[int, str]:
        head, n_rows, n_letters = dict[int, str](), 0, 0
        with open_text(self.path, errors="replace", size=self._size) as handle:
            # PLUMED's header gives two lines to each periodic column.
            for number, line in islice(numbered_rows(handle, 1), 3 * MAX_COLUMNS):
                if not line.strip(EMPTY + "()") or is_cut_short(line, head.values()):
                    continue
                head[number] = line.lstrip(_BOM)
                if not COMMENT.match(line):
                    n_rows, n_letters = n_rows + 1, n_letters + len(line)
                    n_cells = max(len(line.split()), *(line.count(mark) + 1 for mark in ",;|\t"))
                    require_columns(self.path, n_cells)
                is_long = n_rows * n_letters > _SAMPLE_LETTERS
                if n_rows >= (_FEWEST_ROWS if is_long else _SAMPLE_ROWS):
                    break
        return head

    def _bare(self, text: str) -> str:
        return text.translate(_BRACKETS) if self.program == "Colvars" else text

    def _name_columns(self, rows: list[list[str]], width: int) -> None:
        above = self.preamble
        firsts = [layout.number_in(row[0], self._decimal) or 0 for row in rows]
        n_filled = max(k for row in rows for k, cell in enumerate(row[:width], 1) if cell or k == 1)
        names = (
            engines.declared_names(self.program, above, self._sample[0])
            or engines.xvg_names(self.path, "\n".join(above), width, firsts)
            or layout.plain_names(above, self._delimiter, width)
            or layout.plain_names(above, self._delimiter, n_filled)  # rows end in a delimiter
        )
        if not names and all(re.fullmatch(r"-?\d+,\d+", line.strip()) for line in self._sample):
            raise InputError(
                f"{self.path}, line {self._start}: {self._sample[0].strip()!r} may be one number "
                "with a decimal comma, or two. Use decimal points, or add a header of two names."
            )
        names = names or layout.names_after_row_names(above, self._delimiter, rows)
        self.named = names is not None
        self.names = column_names([*(names or ()), *[""] * (width - len(names or ()))])
        self._require_decoded(" ".join(self.names))
        if not names and above and not COMMENT.match(above[-1]):
            if any(map(is_clock_name, cells := split(above[-1], self._delimiter)[:1])):
                raise InputError(
                    f"{self.path} has a header that starts with {cells[0]!r}, but not with {width} "
                    "names. Give each column one or, if the line is a title, start it with #."
                )
            self.notes.append(
                f"The line above the numbers in {Path(self.path).name} does not have {width} "
                "names, so it is taken as a title and the columns are numbered."
            )

    def _require_decoded(self, text: str) -> None:
        if _UNDECODED in text:
            raise InputError(f"{self.path} has names that are not Unicode text. Save it as UTF-8.")

    def _chunks(self) -> Iterator[str]:
        """Whole rows, each after a line feed."""
        size = BLOCK_LETTERS * (1 + len(self.names) // 2000)  # pandas takes time for each column
        with open_text(self.path, errors="replace", size=self._size) as handle:
            next(islice(handle, self._start - 1, self._start - 1), None)
            while text := handle.read(size) + handle.readline():
                while has_open_quote(text) and (more := handle.readline()):
                    text += more
                last = text[text.rfind("\n") + 1 :]
                is_row = last.strip(EMPTY + "&") and not COMMENT.match(last)
                if is_row and is_cut_short(last, self._sample):
                    self.notes.append(unfinished_note(self.path))
                    text = text.removesuffix(last)
                if len(text) < size:  # empty rows at the end are no frames
                    end = len(text.rstrip(EMPTY))
                    text = text[:end] + text[end:].partition("\n")[0] * bool(end)
                yield "\n" + text.removesuffix("\n").replace(_BOM, "").replace("\0", _UNDECODED)

    def _stretches(self) -> Iterator[tuple[int, list[str], str]]:
        """Unbroken rows, after the number of the line above them and the remarks since the last."""
        header = self.preamble[-1].strip() if self.preamble else "#"
        marks = [COMMENT.pattern, "&", re.escape(header)]
        # With a clock, a row of empty cells shows as a gap in time, if it is one.
        if self._delimiter and (any(map(is_clock_name, self.names)) or date_columns(self)):
            marks.append(rf'[{self._delimiter}" ]+')
        not_rows = re.compile(rf"\n( *(?:{'|'.join(marks)})[ \t]*)(?=\n|\Z)")
        starts = list(f'#@%&/" \t{self._delimiter or ""}{header[0]}'.encode())
        line, remarks = self._start - 1, list[str]()
        for chunk in self._chunks():
            # Looking at each line's first letter takes a tenth of the time that the pattern does.
            letters = np.frombuffer(chunk.encode(), np.uint8)
            initials = letters[np.flatnonzero(letters[:-1] == ord("\n")) + 1]
            parts = not_rows.split(chunk) if np.isin(initials, starts).any() else [chunk]
            for text, mark in zip_longest(parts[::2], parts[1::2]):
                if text and not text.isspace():
                    yield line, remarks, text
                    remarks = []
                remarks += [mark.strip()] if mark else []
                line += text.count("\n") + bool(mark) if parts[1:] else len(initials)

    @cached_property
    def parsed(self) -> list[Block]:  # type: ignore[override]
        blocks, names = [], self.names
        for line, remarks, text in self._stretches():
            if "&" in remarks:
                raise InputError(
                    f"{self.path}, line {line + 1}: a second data set starts after '&'. "
                    "Save the sets as columns side by side, or as separate files."
                )
            fields = engines.declared_names(self.program, remarks, text)
            names = column_names(fields or names)
            blocks.append(block := self._block(self._bare(text), line, names))
            block.restarted = bool(fields) or any(
                own.strip() in remarks for own in self.preamble[-1:]
            )
            for name in set(self.names) - set(names):
                block.faults[name] = (
                    f"line {line + 1}: the column {name!r} is gone after the restart. Choose "
                    "columns that are there throughout with --columns."
                )
        seen = dict.fromkeys(name for block in blocks for name in block.columns)
        self.later_names = [name for name in seen if name not in self.first_row]
        return blocks

    def _block(self, text: str, line: int, names: list[str]) -> Block:
        frame, faults = self._frame(text, line, names), {}
        texts = {name: frame.pop(name).array for name in self.text_columns.intersection(names)}
        for name in [name for name, dtype in frame.dtypes.items() if dtype.kind not in "iuf"]:
            cells = list(map(str, frame[name]))
            frame[name] = np.array([layout.number_in(c, self._decimal) for c in cells], float)
            unread = np.flatnonzero(frame[name].isna()).tolist()
            for row in islice((row for row in unread if not layout.is_missing(cells[row])), 1):
                number = next(islice(numbered_rows(io.StringIO(text), line), row, None), [line])[0]
                cause = "ambiguous" if layout.is_numeral(cells[row]) else "not a finite number"
                cell = f"line {number}, column {name!r}: {cells[row][:40]!r}"
                faults[name] = f"{cell} is {cause}. Mend or empty the cell."
        columns = {name: column for column, name in enumerate(frame.columns)}
        return Block(len(frame), columns, spooled(frame.to_numpy(float)), texts, faults)

    def _frame(self, text: str, line: int, names: list[str]) -> Any:
        import pandas as pd

        delimiter, frame = self._delimiter, None
        rows = re.sub(" #.*", "", text) if delimiter is None and "#" in text else text
        width_row = (delimiter or " ").join(["nan"] * len(names))  # pandas refuses longer ones
        with suppress(pd.errors.ParserError):
            frame = pd.read_csv(
                io.BytesIO((width_row + rows).encode()),
                sep=delimiter or r"\s+",
                decimal=self._decimal,
                names=names,
                skipinitialspace=" " in rows,  # which takes a quarter longer
                low_memory=False,
            )[1:]
        # It pads shorter ones, which then lack their last cell.
        if frame is not None and (
            frame[names[-1]].notna().all()
            or (delimiter and text.count(delimiter) == len(frame) * (len(names) - 1))
        ):
            return frame
        for number, row in numbered_rows(io.StringIO(text), line):
            if any(cells := split(row, delimiter)) and len(cells) != len(names):
                raise InputError(
                    f"{self.path}, line {number}: {len(cells)} values where there are {len(names)} "
                    "columns. Mend that line or, if the file was cut off there, remove it."
                )
        if frame is None:
            raise InputError(f"{self.path} has a stray quote or delimiter after line {line}.")
        return frame

    def _texts(self, name: str) -> np.ndarray:
        import pandas as pd

        cells = pd.concat(pd.Series(block.texts[name], dtype="string") for block in self.parsed)
        words = cells.fillna("").str.strip().to_numpy(object)
        self._require_decoded("".join(words))
        return words
