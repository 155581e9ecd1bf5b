"""What the columns of a table are, where the user has not said: from its header or its numbers."""

import re
from collections.abc import Sequence

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.ensembles.axes import log_sizes, spelled, spreads
from qcdfit.ensembles.formats.cells import is_whole
from qcdfit.errors import InputError

_NAMES = {
    "t": r"t|t/a|nt|n_t|tau|time|time[ _]?slice|x0|x_0",
    "config": r"i?(cfg|cnfg|conf|config|configuration|traj|trajectory)s?[ _.]?(id|no|num|number)?",
    "imag": r"(.*[ _.])?(im|imag|imaginary)([ _(].*)?",
}
# One direction counts as time if ln|C| changes this many times more along it than across it.
_CLEAR = 3.0


class AmbiguousTableError(InputError):
    """A table that can be read in several ways. `columns` is the likeliest."""

    def __init__(self, message: str, columns: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.columns = list(columns)


def abbreviated(roles: Sequence[str]) -> list[str]:
    """The setting that gives these roles, with "..." for a long run of values at the end."""
    short = list(roles)
    while short[-2:] == ["value", "value"]:
        short.pop()
    return short if len(short) == len(roles) else [*short, "..."]


def guess_columns(
    table: Floats, names: list[str], integers: list[bool], origin: str, *, one_of_many: bool
) -> list[str]:
    """A role for each column of `table` (rows, columns).

    `names` is the header, if there is one; `integers` tells which columns are spelled as such.
    """
    if named := _from_names(table, names, origin):
        return named
    labels = [j for j in range(table.shape[1]) if _is_label(table[:, j], integers[j])]
    if not labels or len(labels) == table.shape[1] > 3:
        return ["value"] * table.shape[1]
    if any(_repeats(table[:, j]) for j in labels):
        return _long(table, labels, origin)
    if labels != [0] or table.shape[1] == 1:
        roles = ["" if j in labels else "value" for j in range(table.shape[1])]
        roles[labels[-1]] = "config"
        raise _ambiguous(origin, f"column {labels[-1] + 1} holds whole numbers", roles)
    return _wide(table, origin, one_of_many)


def _from_names(table: Floats, names: list[str], origin: str) -> list[str] | None:
    roles = [
        next((r for r, form in _NAMES.items() if re.fullmatch(form, name, re.IGNORECASE)), "value")
        for name in names
    ]
    if not {"t", "config"} & set(roles) or any(roles.count(role) > 1 for role in _NAMES):
        return None
    if not all(is_whole(table[:, j]) for j, role in enumerate(roles) if role in ("t", "config")):
        return None
    if not names[0]:
        roles[0] = ""  # the row numbers that pandas and R write
    values = [j for j, role in enumerate(roles) if role == "value"]
    in_blocks = "t" in roles and ("config" in roles or _repeats(table[:, roles.index("t")]))
    # Columns of configurations or of times have names that differ only in a number.
    unlike = len({re.sub(r"[0-9]+", "", names[j]) for j in values}) > 1
    if not values or (len(values) > 1 and (in_blocks or unlike or "imag" in roles)):
        measured = next((j for j in values if not is_whole(table[:, j])), -1)
        roles = ["" if j in values and j != measured else role for j, role in enumerate(roles)]
        raise _ambiguous(origin, f"the columns are {', '.join(names)[:80]}", roles)
    return roles


def _is_label(column: Floats, spelled_whole: bool) -> bool:
    """Large measurements with few digits are whole too, but they are not evenly spaced."""
    if not is_whole(column) or np.ptp(column) == 0:
        return False
    gaps = np.diff(np.unique(column))
    return spelled_whole or bool(np.mean(gaps == gaps.min()) > 0.5 and np.abs(column).max() < 1e6)


def _repeats(column: Floats) -> bool:
    return 1.5 * len(np.unique(column)) <= len(column)


def _long(table: Floats, labels: list[int], origin: str) -> list[str]:
    """A row for each time of each configuration."""
    rest = [j for j in range(table.shape[1]) if j not in labels]
    measured = next((j for j in rest if np.ptp(table[:, j]) != 0), (rest or labels)[-1])
    logs = log_sizes(table[:, measured])
    trends = {j: _trend(table[:, j], logs) for j in labels if _repeats(table[:, j])}
    time = max(trends, key=trends.__getitem__)
    others = [j for j in trends if j != time]
    roles = [""] * table.shape[1]
    roles[time] = "t"
    if others:
        roles[others[-1]] = "config"
    elif np.mean(np.diff(table[:, time]) == 0) > 0.5 and trends[time] < 0.5 * logs.std():
        roles[time] = "config"
    roles[measured] = "value"
    if rest == [measured, measured + 1]:
        roles[measured + 1] = "imag"
    if "" in roles or not rest or any(trends[time] < _CLEAR * trends[j] for j in others):
        raise _ambiguous(origin, f"it has {len(roles)} columns, in blocks of rows", roles)
    return roles


def _trend(labels: Floats, logs: Floats) -> float:
    """The spread of the mean of `logs` between the groups that share a label."""
    _, group, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return float((np.bincount(group, logs) / counts).std())


def _wide(table: Floats, origin: str, one_of_many: bool) -> list[str]:
    """The first column labels the rows, each differently: it is times or configurations."""
    first, count = table[:, 0], table.shape[1] - 1
    consecutive = bool(np.all(np.diff(first) == 1))
    one_configuration = ["t", "value", "imag"][: count + 1]
    if count <= 2 and consecutive and (one_of_many or first[0] == 0):
        return one_configuration
    if count == 1:
        return ["config", "value"]
    by_time, by_configuration = ([role, *["value"] * count] for role in ("t", "config"))
    down, across = spreads(table[:, 1:])
    if across > _CLEAR * down and (count > 2 or not consecutive):
        return by_configuration
    if down > _CLEAR * across and count > 2 and not one_of_many:
        return by_time
    likely = by_configuration if across > down else by_time
    found = 'its first column could be times ("t") or configuration numbers ("config")'
    raise _ambiguous(origin, found, one_configuration if count == 2 and consecutive else likely)


def _ambiguous(origin: str, found: str, roles: list[str]) -> AmbiguousTableError:
    columns = abbreviated(roles if "value" in roles else ["value"] * len(roles))
    return AmbiguousTableError(
        f"{origin}: this table can be read in more than one way: {found}. Set columns in "
        f"[ensemble]. Likely: columns = {spelled(columns)}, or --columns {','.join(columns)} on "
        'the command line. Each is "t", "value", "imag", "config", or "" to skip; a last "..." '
        "repeats the one before.",
        columns,
    )
