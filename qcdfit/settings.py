"""The base of every config table, and validation with messages that a user can act on."""

import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, ValidationError

from qcdfit.errors import InputError, suggest


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower)
"""Annotates an option whose letter case does not matter."""

Whole = Annotated[int, Strict(), Field(ge=-(10**15), le=10**15)]
"""An integer that is neither a bool nor a string, and that numpy can hold."""


Flag = Annotated[bool, Strict()]
Number = Annotated[float, Strict()]

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
"""A TOML file, or a mapping of the same shape."""


class Settings(BaseModel):
    """A frozen table of settings in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


_S = TypeVar("_S", bound=Settings)


def validate(table: type[_S], values: Mapping[str, Any], origin: str) -> _S:
    """Check `values` against `table`. `origin` names their file in the InputError."""
    values = plain(values)
    try:
        return table.model_validate(values)
    except ValidationError as error:
        by_place: dict[str, list[str]] = {}
        found: dict[str, str] = {}
        for problem in error.errors():
            path = _path(problem["loc"], values, problem["type"] == "missing")
            place = _place(path)
            if problem["type"] == "extra_forbidden":
                text = f"unknown key. {_advice(table, path)}"
            elif problem["type"] == "value_error":
                text = str(problem["ctx"]["error"])
            elif problem["type"] == "missing":
                text = "this key is required"
            else:
                text = problem["msg"].replace("Input should", "should")
                found.setdefault(place, f" (found {problem['input']!r:.60})")
            if problem["type"] in ("extra_forbidden", "value_error"):
                # Our own message says it all; those of a union's other branches are noise.
                by_place[place], found[place] = [text], ""
            elif found.get(place) != "" and text not in by_place.setdefault(place, []):
                by_place[place].append(text)
        lines = [
            ": ".join(filter(None, [origin, place, ", or ".join(texts) + found.get(place, "")]))
            for place, texts in by_place.items()
        ]
        raise InputError("\n".join(lines[:10])) from None


def plain(value: Any) -> Any:
    """Python callers pass ranges, paths and numpy numbers where TOML has lists and scalars."""
    if isinstance(value, Settings):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if hasattr(value, "__fspath__"):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _path(location: tuple[int | str, ...], values: Any, missing: bool) -> list[str]:
    """The keys that the user wrote, without list indices and pydantic's names of union branches."""
    path = []
    for part in location:
        if isinstance(values, Mapping) and part in values:
            path.append(str(part))
            values = values[part]
        elif isinstance(values, list) and isinstance(part, int):
            values = values[part]
    return [*path, str(location[-1])] if missing else path


def _place(path: list[str]) -> str:
    return f"[{'.'.join(path[:-1])}] {path[-1]}" if len(path) > 1 else "".join(path)


def _advice(table: type[BaseModel], path: list[str]) -> str:
    for name, field in table.model_fields.items():
        if any(path[-1] in inner.model_fields for inner in _tables(field.annotation)):
            named = ".NAME" * (get_args(field.annotation)[:1] == (str,))
            return f"It belongs in [{name}{named}]."
    return suggest(path[-1], _keys(table, path[:-1]))


def _keys(table: type[BaseModel], path: list[str]) -> list[str]:
    """The keys allowed in the table at `path`. Parts that name no field are users' own names."""
    parts = iter(path)
    for part in parts:
        if part in table.model_fields:
            annotation = table.model_fields[part].annotation
            table = next(_tables(annotation), table)
            if get_args(annotation)[:1] == (str,):
                next(parts, None)
    return list(table.model_fields)


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables(argument)
