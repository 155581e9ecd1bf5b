"""gvar's text format: a line for each configuration, `tag v0 v1 ...` or `tag [v0, v1]`."""

import json
import re
from array import array
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from qcdfit.ensembles.archive import Entry, Parsed, array_entry
from qcdfit.ensembles.files import DataFile, stem
from qcdfit.ensembles.formats.cells import Row, Rows, is_whole, number
from qcdfit.errors import InputError

_CONFIGURATION_TAG = re.compile(r"(?:cfg|conf|config|traj)[a-z]*[._-]?([0-9]{1,15})", re.IGNORECASE)


@dataclass
class _Tag:
    values: "array[float]" = field(default_factory=lambda: array("d"))
    shapes: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """By line."""


def is_tagged(rows: Rows) -> bool:
    sample = [rows.split(row.text) for row in rows.sample()]
    tagged = [c for c in sample if len(c) > 1 and number(c[0]) is None and number(c[1]) is not None]
    return 2 * sum(any(map(str.isalpha, cells[0])) for cells in tagged) > len(sample)


def parse_tagged(rows: Rows, file: DataFile) -> Parsed:
    tags: dict[str, _Tag] = {}
    notes = []
    for row in rows.rows:
        tag, *cells = rows.split(row.text)
        if not tags and 2 * sum(number(cell) is None for cell in cells) >= len(cells):
            notes.append(f"{rows.origin}: line {row.line} is taken for a title or header.")
            continue
        if not cells or (number(tag) is not None and not tag.isalpha()):
            raise InputError(
                f"{rows.origin}, line {row.line}: found {row.text[:40]!r}, where the other lines "
                "have a tag and then numbers. Correct it, or start the line with #."
            )
        found = tags.setdefault(tag, _Tag())
        found.values.extend(rows.numbers(row, cells))
        found.shapes[row.line] = _shape(row, len(cells), rows.origin)
    first = next(iter(tags), "")
    if len(tags) > 1 and len(tags[first].shapes) == 1 and len(rows.rows) > 4 * len(tags):
        line = next(iter(tags.pop(first).shapes))  # such as `tag 0 1 2` or `Run 5`
        notes.append(f"{rows.origin}: line {line} is taken for a title or header.")
    if len(tags) == len(rows.rows) - len(notes) and all(map(_CONFIGURATION_TAG.fullmatch, tags)):
        return _numbered_rows(tags, file, notes)
    return Parsed("gvar text", {t: _entry(t, found, file, notes) for t, found in tags.items()})


def _shape(row: Row, count: int, origin: str) -> tuple[int, ...]:
    if row.text.count("[") == row.text.count("]") <= 1:
        return (count,)
    skeleton = re.sub(r"[^\[\],\s]+", "0", row.text[row.text.find("[") :])
    try:
        nested = np.array(json.loads(skeleton))
        if nested.size == count:
            return nested.shape
    except (ValueError, RecursionError):
        pass
    raise InputError(
        f"{origin}, line {row.line}: the brackets do not enclose a rectangular array. If the "
        "line was cut short, remove it."
    )


def _values(tag: str, found: _Tag, file: DataFile) -> np.ndarray:
    usual = Counter(found.shapes.values()).most_common(1)[0][0]
    for line, shape in found.shapes.items():
        if shape != usual:
            sizes = ("x".join(map(str, each)) for each in (shape, usual))
            raise InputError(
                f"{file.path}, line {line}: {tag!r} has {next(sizes)} values here, and "
                f"{next(sizes)} on other lines. Complete the line or remove it."
            )
    return np.array(found.values).reshape(len(found.shapes), *usual)


def _entry(tag: str, found: _Tag, file: DataFile, notes: list[str]) -> Entry:
    values = _values(tag, found, file)
    first = values.reshape(len(values), -1)[:, 0]
    if is_whole(first) and np.ptp(first) > 0 and np.abs(first).max() < 1e5 and not is_whole(values):
        raise InputError(
            f"{file.path}, line {next(iter(found.shapes))}: the numbers that follow {tag!r} are "
            "whole, like times or configuration numbers. Say what each column is, as in "
            'columns = ["", "t", "value"] or ["", "config", "value", "..."].'
        )
    # One line in each of many files is a configuration that the file's name numbers.
    lone = len(values) == 1 and values.ndim == 2
    axes = ("repeat", "t") if lone else ("config", "t") if values.ndim == 2 else ("config",)
    return array_entry(tag, values, axes=axes, notes=tuple(notes))


def _numbered_rows(tags: dict[str, _Tag], file: DataFile, notes: list[str]) -> Parsed:
    """Each line has a tag of its own, such as `cfg100`: this is one correlator."""
    rows = _Tag()
    for found in tags.values():
        rows.values.extend(found.values)
        rows.shapes.update(found.shapes)
    key = stem(file.path)
    entry = array_entry(
        key,
        _values(key, rows, file),
        axes=("config", "t"),
        numbers=np.array([int(re.sub(r"[^0-9]", "", tag)) for tag in tags], np.int64),
        anonymous=True,
        notes=tuple(notes),
    )
    return Parsed("table", {key: entry})
