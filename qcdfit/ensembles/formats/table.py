"""Tables of numbers: a row per configuration, a row per time, or blocks of `t value [imag]`."""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from qcdfit.arrays import Floats, Ints
from qcdfit.ensembles import limits
from qcdfit.ensembles.archive import Entry, Numbers, Parsed, array_entry, from_parts
from qcdfit.ensembles.axes import spelled
from qcdfit.ensembles.configurations import is_wanted
from qcdfit.ensembles.files import DataFile, stem
from qcdfit.ensembles.formats.cells import Row, Rows, is_whole, number
from qcdfit.ensembles.formats.columns import abbreviated, guess_columns
from qcdfit.ensembles.settings import EnsembleSettings
from qcdfit.errors import InputError

_INTEGER = re.compile(r"[+-]?[0-9]{1,15}")
_HEADINGS = {
    "t": re.compile(r"(?:t[ =_]?)?(-?[0-9]{1,6})", re.IGNORECASE),
    "config": re.compile(r"(?:(?:cfg|conf|config|traj)[ =_.]?)?([0-9]{1,15})", re.IGNORECASE),
}


@dataclass(frozen=True)
class _Table:
    origin: str
    cells: Floats
    """(rows, columns)"""
    lines: list[int]
    roles: Sequence[str]
    names: list[str]

    def labels(self, role: str) -> Ints:
        column = self.cells[:, self.roles.index(role)]
        if not is_whole(column):
            row = next(i for i in range(len(column)) if not is_whole(column[i : i + 1]))
            raise InputError(
                f'{self.origin}, line {self.lines[row]}: the "{role}" column should hold whole '
                f"numbers, but has {column[row]:g}. Check columns = {spelled(self.roles)[:80]}."
            )
        return column.astype(np.int64)

    def values(self) -> Numbers:
        """(rows, value columns)"""
        values = self.cells[:, [role == "value" for role in self.roles]]
        if "imag" in self.roles:
            return from_parts(values, self.cells[:, [self.roles.index("imag")]])
        return values

    def headings(self, role: str) -> Ints | None:
        """The times or configuration numbers that head the value columns, if such do."""
        names = [n for n, r in zip(self.names, self.roles, strict=False) if r == "value"]
        found = [int(hit[1]) for name in names if (hit := _HEADINGS[role].fullmatch(name))]
        if len(found) < max(len(names), 2) or (role == "t" and len(set(found)) < len(found)):
            return None
        return np.array(found, np.int64)


def parse_table(rows: Rows, file: DataFile, settings: EnsembleSettings) -> Parsed:
    width = Counter(len(rows.split(row.text)) for row in rows.sample()).most_common(1)[0][0]
    given = None if settings.columns is None else _widened(settings.columns, width, rows.origin)
    head, body = _split_off_header(rows, width, given)
    names = _names(rows, head, width)
    cells = _cells(rows, body, width, given)
    notes = [f"{rows.origin}: line {row.line} is taken for a title or header." for row in head[:3]]
    roles = given
    if roles is None:
        spelling = zip(*(rows.split(row.text) for row in body[:50]), strict=True)
        integers = [all(map(_INTEGER.fullmatch, column)) for column in spelling]
        roles = guess_columns(cells, names, integers, rows.origin, one_of_many=file.one_of_many)
        if set(roles) != {"value"}:
            notes.append(f"{rows.origin} is read as columns = {spelled(abbreviated(roles))}.")
    table = _Table(rows.origin, cells, [row.line for row in body], roles, names)
    entry = _entry(stem(file.path), table, file, settings)
    entry = replace(entry, anonymous=True, notes=(*notes, *entry.notes))
    return Parsed("table", {entry.key: entry})


def _widened(columns: Sequence[str], width: int, origin: str) -> list[str]:
    roles = list(columns)
    if roles[-1] == "...":
        roles[-1:] = [roles[-2]] * (width - len(roles) + 1)
    if len(roles) != width:
        raise InputError(
            f"{origin}: the table has {width} columns, but columns = {spelled(columns)} names "
            f'{len(roles)}. Name each, with "" to skip one; a last "..." repeats the one before.'
        )
    return roles


def _split_off_header(
    rows: Rows, width: int, roles: list[str] | None
) -> tuple[list[Row], list[Row]]:
    """Rows above the first of data, and the data less any repeat of those rows."""
    for count, row in enumerate(rows.rows):
        cells = rows.split(row.text)
        if not _is_header(cells, width, roles, rows, count):
            head = rows.rows[:count]
            if count > max(len(rows.rows) - count, 5):
                break
            repeats = {row.text for row in head}
            return head, [row for row in rows.rows[count:] if row.text not in repeats]
    raise InputError(
        f"{rows.origin}: this is not a table of numbers, nor another format that qcdfit reads. "
        f"Line {rows.rows[0].line} is {rows.rows[0].text[:40]!r}. Check that it is the right file."
    )


def _is_header(cells: list[str], width: int, roles: list[str] | None, rows: Rows, at: int) -> bool:
    if roles is not None and len(cells) == width:
        cells = [cell for cell, role in zip(cells, roles, strict=True) if role]
    words = [cell for cell in cells if number(cell) is None]
    # A row of data with one stray word or mistyped cell must not pass for a header.
    if len(words) == 1 and len(cells) > max(width, 2) and not _INTEGER.fullmatch(cells[-1]):
        return False
    if words and (2 * len(words) > len(cells) or (len(cells) != width and cells[0][:1].isalpha())):
        return not all(re.match(r"[-+]?[0-9.]*[0-9][^ ]*$", word) for word in words)
    if at + 1 == len(rows.rows) or not all(map(_INTEGER.fullmatch, cells[1:])) or len(cells) < 3:
        return False
    if len(cells) == 5 != width and _INTEGER.fullmatch(cells[0]):
        # Chroma's analysis tools open with `configurations times complex L 1`.
        return int(cells[0]) * int(cells[1]) == len(rows.rows) - at - 1
    below = rows.split(rows.rows[at + 1].text)[1:]
    rising = all(int(a) < int(b) for a, b in pairwise(cells[1:]))
    return rising and 2 * sum(bool(_INTEGER.fullmatch(cell)) for cell in below) < len(below)


def _names(rows: Rows, head: list[Row], width: int) -> list[str]:
    for text in [*(row.text for row in reversed(head)), rows.comment]:
        for names in (rows.split(text), text.split(), text.split("\t")):
            if len(names) == width:
                return [name.strip() for name in names]
    return []


def _cells(rows: Rows, body: list[Row], width: int, roles: list[str] | None) -> Floats:
    values = array("d")
    skipped = [place for place, role in enumerate(roles or ()) if not role]
    for row in body:
        cells = rows.split(row.text)
        if len(cells) != width:
            raise InputError(
                f"{rows.origin}, line {row.line}: the rows are ragged: this one has {len(cells)} "
                f"columns, and the others {width}. Complete the line, or start it with #."
            )
        for place in skipped:
            cells[place] = "0"
        values.extend(rows.numbers(row, cells))
    return np.array(values).reshape(len(body), width)


def _entry(key: str, table: _Table, file: DataFile, settings: EnsembleSettings) -> Entry:
    values = table.values()
    if "t" in table.roles and values.shape[1] > 1:
        times, order = _distinct_times(table)
        numbers = table.headings("config")
        return array_entry(key, values[order], axes=("t", "config"), times=times, numbers=numbers)
    if "t" in table.roles:
        return _from_blocks(key, table, settings)
    headed = table.headings("t")
    if headed is not None and (settings.first_t is None or np.any(np.diff(headed) != 1)):
        values, headed = values[:, np.argsort(headed)], np.sort(headed)
        note = f"{table.origin}: the header gives the times, {headed[0]} to {headed[-1]}."
        numbers = table.labels("config") if "config" in table.roles else None
        axes = ("config", "t")
        return array_entry(key, values, axes=axes, times=headed, numbers=numbers, notes=(note,))
    if "config" in table.roles:
        numbers = table.labels("config")
        if values.shape[1] == 1 and 2 * len(np.unique(numbers)) <= len(numbers):
            return _from_blocks(key, table, settings)
        return array_entry(key, values, axes=("config", "t"), numbers=numbers)
    lone_row = len(values) == 1 and file.one_of_many
    return array_entry(key, values.ravel() if values.shape[1] == 1 or lone_row else values)


def _distinct_times(table: _Table) -> tuple[Ints, Ints]:
    times = table.labels("t")
    order = np.argsort(times, kind="stable")
    for row in order[1:][np.diff(times[order]) == 0][:1]:
        raise InputError(
            f"{table.origin}, line {table.lines[row]}: t = {times[row]} comes twice, in a table "
            'with a column per configuration. For blocks of rows, name one "value" in columns.'
        )
    return times[order], order


def _from_blocks(key: str, table: _Table, settings: EnsembleSettings) -> Entry:
    """Each row is one value. A missing label counts the rows that share the other label."""
    numbered, timed = "config" in table.roles, "t" in table.roles
    times = table.labels("t") if timed else _occurrences(table.labels("config"))
    numbers = table.labels("config") if numbered else _block_numbers(times)
    all_times, column = np.unique(times, return_inverse=True)
    all_numbers, row = np.unique(numbers, return_inverse=True)
    shape = (len(all_numbers), len(all_times))
    limits.require_within(
        shape[0] * shape[1], limits.VALUES, "values", table.origin, "Check columns."
    )
    counts = np.zeros(shape, np.int32)
    np.add.at(counts, (row, column), 1)
    for faulty in np.flatnonzero((counts != 1).any(axis=1)):
        if not numbered or is_wanted(int(all_numbers[faulty]), settings):
            at = int(np.argmax(counts[faulty] != 1))
            which = f"configuration {all_numbers[faulty]}" if numbered else "the block here"
            fault = "comes twice at" if counts[faulty, at] else "has no row for"
            raise InputError(
                f"{table.origin}, line {table.lines[int(np.argmax(row == faulty))]}: {which} "
                f"{fault} t = {all_times[at]}. Each needs one row for each of the {shape[1]} "
                f"times: correct it, or {'exclude' if numbered else 'remove'} it."
            )
    cells = table.values()[:, 0]
    values = np.full(shape, np.nan, cells.dtype)
    values[row, column] = cells
    return array_entry(
        key,
        values,
        axes=("config" if numbered else "repeat", "t"),
        numbers=all_numbers if numbered else None,
        times=all_times if timed else None,
    )


def _block_numbers(times: Ints) -> Ints:
    """A block ends where time goes back, so that a missing row cannot shift the later blocks."""
    steps = np.diff(times)
    if len(steps) and np.mean(steps > 0) >= 0.5:
        blocks = np.concatenate([[0], np.cumsum(steps <= 0)])
        if blocks[-1] == 0 or _repeats_a_time(times):
            return blocks
    return _occurrences(times)


def _repeats_a_time(times: Ints) -> bool:
    return len(np.unique(times)) < len(times)


def _occurrences(labels: Ints) -> Ints:
    """For each row, how many earlier rows have its label."""
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), np.int64)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts
