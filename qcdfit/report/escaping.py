"""Users' names, made to stay text in a terminal, a figure, LaTeX, a spreadsheet and a path."""

import csv
import hashlib
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence

_LATEX = {
    **{char: "\\" + char for char in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's \\ or a rule, these would start an optional argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LATEX |= {
    unicodedata.lookup(
        f"greek {'small' if name.islower() else 'capital'} letter {name.replace('mbda', 'mda')}"
    ): f"$\\{name}$"
    for name in _GREEK.split()
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327\u030a", "`'^~\"vcr", strict=True))


def printable(text: str) -> str:
    """With control characters spelt out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(text))


def shortened(text: str, width: int) -> str:
    """Names tend to differ at their ends, so the middle is what goes."""
    if len(text) <= width:
        return text
    head = (width - 3) // 2
    return f"{text[:head]}...{text[head + 3 - width :]}"


def latex_text(text: str) -> str:
    """ASCII that needs no package. A character that plain LaTeX lacks shows as its code point."""

    def one(char: str) -> str:
        if char in _LATEX or char.isascii():
            return _LATEX.get(char, char)
        letter, *marks = list(unicodedata.normalize("NFD", char))
        if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
        return f"(U+{ord(char):04X})"

    return re.sub("-(?=-)", "-{}", "".join(map(one, printable(text))))


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Numbers in full, NaN and None as blanks, and an apostrophe before a would-be formula."""

    def cell(item: object) -> object:
        if isinstance(item, str):
            formula = item.lstrip().startswith(("=", "+", "-", "@"))
            is_value = re.fullmatch(r"-[\d.]+(\([\d.?]+\))+(e[+-]\d+)?", item)
            return "'" * (formula and not is_value) + printable(item)
        return "" if item != item else item

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return stream.getvalue()


def file_stems(names: Iterable[str]) -> list[str]:
    """A harmless file name for each, all distinct even where letter case is ignored."""
    stems, taken = [], set()
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_.+-]+", "_", name).strip(".-")
        if stem != name or not 0 < len(stem) <= 100:
            digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:6]
            stem = f"{digest}-{shortened(stem, 100)}".rstrip("-")
        unique, count = stem, 1
        while unique.lower() in taken:
            count += 1
            unique = f"{count}-{stem}"
        taken.add(unique.lower())
        stems.append(unique)
    return stems
