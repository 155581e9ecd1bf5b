"""The `[ensemble]` table, and the keys of a correlator's table that say where its numbers are."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, Strict, model_validator

from qcdfit.settings import AnyCase, Flag, Number, Settings, Whole


def _axis(value: object) -> object:
    if isinstance(value, str) and value.strip().lower() in ("config", "t", "mean"):
        return value.strip().lower()
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    raise ValueError(f'each axis is "config", "t", "mean" or an index, but found {value!r:.60}')


Axis = Annotated[Literal["config", "t", "mean"] | int, BeforeValidator(_axis)]
Column = Annotated[Literal["t", "value", "imag", "config", "", "..."], AnyCase]
Text = Annotated[str, Field(min_length=1)]
Paths = Text | Annotated[list[Text], Field(min_length=1)]
Time = Annotated[int, Strict(), Field(ge=-(10**6), le=10**6)]
Attribute = str | Flag | Whole | Number | list[Whole | Number]


class EnsembleSettings(Settings):
    """Which files hold an ensemble, and which of its configurations to use."""

    files: Paths | None = None
    streams: Annotated[list[Paths], Field(min_length=1)] | None = None
    """In place of `files`: the files of each Markov chain."""
    name: Text | None = None
    start: Whole | None = None
    stop: Whole | None = None
    stride: Annotated[Whole, Field(ge=1)] | None = None
    exclude: Whole | list[Whole] | None = None
    period: Annotated[int, Strict(), Field(ge=1, le=10**6)] | None = None
    first_t: Time | None = None
    columns: list[Column] | None = None
    numbers: Text | None = None
    """The key of a data set that holds the configuration numbers."""
    stored: Annotated[Literal["configurations", "jackknife"], AnyCase] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.files is not None and self.streams is not None:
            raise ValueError("give either files or streams, not both")
        if self.start is not None and self.stop is not None and self.start > self.stop:
            raise ValueError(f"start = {self.start} is after stop = {self.stop}")
        if self.columns is not None:
            _check_columns(self.columns)
        return self


def _check_columns(columns: list[Column]) -> None:
    for role in ("t", "config", "imag", "..."):
        if columns.count(role) > 1:
            raise ValueError(f'columns names "{role}" more than once')
    if "value" not in columns:
        raise ValueError(
            'columns needs a "value", as in ["t", "value"], or ["t", "value", "..."] for a table '
            "with a column per configuration"
        )
    if "..." in columns and columns[-2:] not in (["value", "..."], ["", "..."]):
        raise ValueError('in columns, "..." comes last and repeats a "value" or a "" before it')
    several = columns.count("value") > 1 or columns[-2:] == ["value", "..."]
    if several and ("imag" in columns or ("t" in columns and "config" in columns)):
        raise ValueError(
            'with "imag", or with both "t" and "config", columns takes one "value": '
            'skip the others with ""'
        )


class Selection(Settings):
    """Where one correlator is in the files, and what is done to each key before averaging."""

    key: Text | Annotated[list[Text], Field(min_length=1)] | None = None
    file: Text | None = None
    """A pattern for the names of the files to look in, where several hold the same key."""
    where: dict[str, Attribute] | None = None
    average: Flag | None = None
    axes: list[Axis] | None = None
    part: Annotated[Literal["real", "imag"], AnyCase] | None = None
    source_t: Time | list[Time] | None = None
    reverse: Flag | list[Flag] | None = None
    scale: Number | list[Number] | None = None
    wrap_sign: Annotated[int, Strict()] | None = None
    """The sign of values that `source_t` or `reverse` carries across the time boundary."""

    @model_validator(mode="after")
    def _selects_one_array(self) -> Self:
        for role in ("config", "t"):
            if self.axes is not None and self.axes.count(role) > 1:
                raise ValueError(f'axes names "{role}" more than once')
        if self.wrap_sign not in (None, 1, -1):
            raise ValueError(f"wrap_sign is 1 or -1, but found {self.wrap_sign}")
        for option in ("source_t", "reverse", "scale"):
            given = getattr(self, option)
            if isinstance(given, list) and isinstance(self.key, list) and len(self.key) > 1:  # noqa: SIM102
                if len(given) != len(self.key):
                    raise ValueError(
                        f"{option} has {len(given)} values for {len(self.key)} keys: "
                        "give one value, or one per key"
                    )
        return self
