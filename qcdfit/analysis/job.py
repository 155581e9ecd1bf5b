"""An analysis that is ready to run: its config, and where its data are."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qcdfit.analysis.config import Config
from qcdfit.analysis.loading import parse_config, read_toml
from qcdfit.analysis.pipeline import analyse
from qcdfit.analysis.reading import read_data
from qcdfit.analysis.result import Outcome
from qcdfit.ensembles.ensemble import Ensemble
from qcdfit.ensembles.read import absolute
from qcdfit.errors import FitError, InputError
from qcdfit.workers import SERIAL, Executor


@dataclass(frozen=True)
class Job:
    config: Config
    """Its paths are absolute."""
    origin: str
    """Names the config in messages; empty when there is no file."""

    @classmethod
    def of(cls, tables: Mapping[str, Any], *, base: Path, origin: str = "") -> "Job":
        config = parse_config(tables, origin)
        ensemble = absolute(config.ensemble, base.absolute())
        return cls(config.model_copy(update={"ensemble": ensemble}), origin)

    @classmethod
    def load(cls, config: str | os.PathLike[str] | Mapping[str, Any]) -> "Job":
        """From a TOML file, or a mapping whose paths are relative to the working folder."""
        if isinstance(config, Mapping):
            return cls.of(config, base=Path())
        path = Path(config)
        return cls.of(read_toml(path), base=path.parent, origin=str(path))

    def read(self, data: Mapping[str, object] | None = None) -> Ensemble:
        with self._named():
            return read_data(self.config, base=Path(), data=data)

    def run(self, ensemble: Ensemble, *, executor: Executor = SERIAL) -> Outcome:
        with self._named():
            return analyse(self.config, ensemble, executor=executor)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except (InputError, FitError) as error:
            if self.origin:
                error.args = (f"{self.origin}: {error}",)
            raise
