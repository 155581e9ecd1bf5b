"""What `qcdfit inspect` prints. It is plain text, so that its suggestions can be pasted."""

import json
import re
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from qcdfit.cli.data_options import as_flags
from qcdfit.ensembles.survey import Item, Stream, Survey, example, telling_attributes
from qcdfit.errors import some


def describe(survey: Survey, choice: Mapping[str, Any], *, listed: int | None) -> str:
    """`choice` holds the correlator's flags as given. More keys than `listed` are summarised."""
    items = survey.items
    facts = [survey.format, _count(len(items), "array")]
    if survey.files > 1:
        facts[1] += f" in each of {survey.files} files"
    if survey.period:
        facts.append(f"Nt = {survey.period}")
    lines = [f"{survey.pattern}: {', '.join(facts)}", ""]
    if listed is not None and len(items) > listed:
        lines += _summary(items)
        items = [item for item in items if item.sampling][:listed]
    telling = telling_attributes(survey.items)
    if items:
        everywhere = [name for name in telling if all(name in item.attributes for item in items)]
        lines += _table(items, everywhere[:3])
    lines += ["", *_attributes(survey.items, telling), *_configurations(items), *survey.notes]
    lines += _suggestion(survey, choice)
    # A key may hold anything, terminal escapes too.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _table(items: Sequence[Item], attributes: list[str]) -> list[str]:
    rows = [["key", *attributes, "shape", "type", "axes", "t", "tau_int", "largest"]]
    for item in items:
        row = [item.key, *(item.attributes[name][:20] for name in attributes)]
        row += [str(item.shape), item.kind, ",".join(map(str, item.axes)), "", "", ""]
        if sampling := item.sampling:
            row[-3] = "{}..{}".format(*sampling.times)
            if sampling.largest_tau:
                row[-2] = f"{sampling.typical_tau:.1f}"
                row[-1] = "{:.1f}({:.1f}) at t={}".format(*sampling.largest_tau)
        rows.append(row)
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    lines = [("  " + "  ".join(row)).rstrip() for row in zip(*padded, strict=True)]
    if any(row[-1] for row in rows[1:]):
        lines.append(
            "  tau_int is the median over t, in measurements: 0.5 if they are independent."
        )
    return lines


def _summary(items: Sequence[Item]) -> list[str]:
    """Keys of one shape and depth, as the names that occur at each level of their paths."""
    kinds = defaultdict(list)
    for item in items:
        kinds[item.shape, item.kind, item.key.count("/")].append(item.key.split("/"))
    lines = []
    for (shape, kind, _), paths in sorted(kinds.items(), key=lambda pair: -len(pair[1]))[:8]:
        lines.append(f"  {_count(len(paths), 'array')} of shape {shape}, {kind}:")
        for depth, level in enumerate(zip(*paths, strict=True)):
            names = list(dict.fromkeys(level))
            shown = max(2, min(8, 70 // (2 + max(map(len, names)))))
            lines.append(f"    {'  ' * depth}{'/ ' if depth else ''}{some(names, shown)}")
    if len(kinds) > 8:
        lines.append(f"  and arrays of {len(kinds) - 8} more shapes.")
    return [
        *lines,
        "  List some with --key 'PATTERN*' or --where NAME=VALUE, or all with --all.",
        "",
    ]


def _attributes(items: Sequence[Item], telling: Mapping[str, list[str]]) -> list[str]:
    lines = [
        f"Attribute {name}: {some([value[:30] for value in values])}"
        for name, values in list(telling.items())[:8]
    ]
    common = [
        f"{name} = {value[:30]}"
        for name, value in items[0].attributes.items()
        if all(item.attributes.get(name) == value for item in items)
    ]
    return [*lines, f"On every array: {some(common, 4)}"] if common else lines


def _configurations(items: Sequence[Item]) -> list[str]:
    keys: dict[tuple[Stream, ...], list[str]] = defaultdict(list)
    for item in items:
        if item.sampling:
            keys[item.sampling.streams].append(item.key)
    lines = []
    for streams, names in keys.items():
        for place, stream in enumerate(streams):
            label = f" of {some(names, 3)}" if len(keys) > 1 else ""
            label += f", stream {place}" if len(streams) > 1 else ""
            text = f"Configurations{label}: {stream.count}"
            if stream.count > 1:
                text += f", numbered {stream.first} to {stream.last} in steps of {stream.step}"
            if stream.missing_count:
                more = " ..." if stream.missing_count > len(stream.missing) else ""
                text += f"; {stream.missing_count} missing: {some(stream.missing, 20)}{more}"
            lines.append(text)
    return lines


def _suggestion(survey: Survey, choice: Mapping[str, Any]) -> list[str]:
    item = example([item for item in survey.items if item.sampling] or survey.items)
    if not item.correlator:
        return ["No correlator on several configurations is here. If each has a file, name all."]
    ensemble = survey.settings.model_dump(exclude_none=True)
    correlator: dict[str, Any] = {"key": item.key, **choice}
    if item.needs_axes:
        correlator["axes"] = list(item.axes)
    # Hadrons numbers its groups in an order of its own: only the attributes say what they hold.
    telling = {name: item.attributes.get(name) for name in telling_attributes(survey.items)}
    alike = [other for other in survey.items if telling.items() <= dict(other.attributes).items()]
    if re.search(r"_[0-9]+/corr$", item.key) and telling and len(alike) == 1:
        correlator["key"] = re.sub(r"[^/]*/corr$", "*/corr", item.key)
        correlator["where"] = correlator.get("where", {}) | telling
    heading = "To fit it:" if len(survey.items) == 1 else f"To fit {item.key}:"
    if item.sampling and sum(stream.count for stream in item.sampling.streams) == 1:
        heading = "This is one configuration. With a glob for all their files in place of FILES:"
        ensemble["files"] = "FILES"
    flags = {k: v for k, v in (ensemble | correlator).items() if k not in ("files", "key")}
    words = ["qcdfit", "fit", ensemble["files"], correlator["key"], *as_flags(flags)]
    name = re.sub(r"\W+", "_", item.key, flags=re.ASCII).strip("_")
    if len(name) > 20 or not name[:1].isalpha():
        name = "hadron"
    return [
        *("", heading, f"  {shlex.join(words)}", "or in a config:"),
        *_toml("ensemble", ensemble),
        *_toml(f"correlators.{name}", correlator),
    ]


def _toml(title: str, table: Mapping[str, Any]) -> list[str]:
    return [f"  [{title}]", *(f"  {key} = {_value(value)}" for key, value in table.items())]


def _value(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    names = [name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name) for name in value]
    pairs = (f"{name} = {_value(item)}" for name, item in zip(names, value.values(), strict=True))
    return "{ " + ", ".join(pairs) + " }"
