"""Experiments on whole ensembles. Each goes through the analysis exactly as a user's data would."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qcdfit.analysis import Job
from qcdfit.arrays import Floats
from qcdfit.config.schema import Config
from qcdfit.data.data import Data
from qcdfit.errors import InputError
from qcdfit.models.priors import parse_prior
from qcdfit.results.result import Result
from qcdfit.stats.resampling import generator
from qcdfit.study.saved import SavedTruth
from qcdfit.study.settings import StudyTables
from qcdfit.study.simulation import simulate_data
from qcdfit.study.targets import Targets
from qcdfit.study.trials import Example, Trials, joined
from qcdfit.study.truth import Truth


@dataclass(frozen=True)
class EnsembleExperiments:
    settings: StudyTables
    config: Config
    truth: Truth | SavedTruth
    targets: Targets
    chunk: int = 10

    @property
    def known(self) -> Mapping[str, float]:
        return self.targets.known

    def run(self, indices: range) -> Trials:
        parts, refusals = [], []
        for index in indices:
            truth = self.targets.of(1, generator(self.settings.study.seed, "truth", index))
            try:
                parts.append(_answered(self._analyse(index, truth), truth))
            except InputError as error:
                refusals.append(error)
                parts.append(_failed(str(error)))
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                parts.append(_failed(str(error)))
        # Some data are refused by chance, but when all are, the config is at fault.
        if indices.start == 0 and len(refusals) == len(indices):
            raise refusals[0]
        return joined(parts)

    def _analyse(self, index: int, truth: Mapping[str, Floats]) -> Result:
        noise, stream = self.settings.noise, (self.settings.study.seed, "experiment", index)
        # Resamples are drawn from the ensemble's name, so each experiment gets its own.
        job = Job(self.config.changed("ensemble", None, {"name": f"experiment {index}"}), "")
        if isinstance(self.truth, SavedTruth):
            return job.run(self.truth.ensemble(noise, stream))
        values = {name: float(value[0]) for name, value in truth.items()}
        return job.run(job.read(simulate_data(self.truth, values, noise, stream)))


def _failed(reason: str, p: Sequence[float] = (np.nan,)) -> Trials:
    nothing = np.array([np.nan])
    return Trials(
        values={},
        p=np.array(p[:1]),
        other_p=np.array(p[1:]),
        failures=[reason],
        distance=nothing,
        excess=nothing,
        steps=nothing,
    )


def _answered(result: Result, truth: Mapping[str, Floats]) -> Trials:
    p = sorted(fit.p for fit in result.best_fits()) or [np.nan]
    if not result.usable:
        return _failed(next(iter(result.warnings), "The result is not usable."), p)
    energies = {name: entry for name, entry in result.details.items() if entry.role == "energy"}
    return Trials(
        values={
            name: np.array([truth[name], [estimate.mean], [estimate.sdev]])
            for name, estimate in result.values.items()
            if name in truth
        },
        p=np.array(p[:1]),
        other_p=np.array(p[1:]),
        failures=[None],
        distance=np.array([max((abs(e.pull or 0.0) for e in energies.values()), default=0.0)]),
        excess=np.array([np.nan]),
        steps=np.array([np.nan]),
        flagged={
            name: np.array([float(entry.verdict != "good")])
            for name, entry in result.details.items()
        },
        energies={
            name: None if entry.prior_on_gap else parse_prior(entry.prior or "flat")
            for name, entry in energies.items()
        },
        example=_example(result),
    )


def _example(result: Result) -> dict[str, Example]:
    examples = {}
    for name, record in result.correlators.items():
        if record.window and record.curve is not None:
            inside = record.fitted
            data = Data({name: record.times.astype(float)}, record.mean, known=record.sdev)
            examples[name] = Example(data.part(inside), record.curve[inside])
    return examples
