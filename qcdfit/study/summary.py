"""What the experiments of one row show: failures, bias, spread, pulls and coverage."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qcdfit.arrays import Bools, Floats
from qcdfit.study.sweep import SweepPoint
from qcdfit.study.trials import Trials

# A fit that ends this far above the minimum next to the truth has stopped in another.
FALSE_MINIMUM = 1.0
_REASONS = 5


class Share(NamedTuple):
    share: float
    error: float


def share_of(hits: Bools) -> Share:
    """With the binomial error, kept from vanishing at none or all by one imagined case of each."""
    if not len(hits):
        return Share(np.nan, np.nan)
    smoothed = (np.count_nonzero(hits) + 1) / (len(hits) + 2)
    return Share(float(np.mean(hits)), float(np.sqrt(smoothed * (1 - smoothed) / len(hits))))


@dataclass(frozen=True, kw_only=True)
class ValueSummary:
    """Over the experiments that gave this value and were not cut."""

    count: int
    truth: float
    """Its mean, where it is drawn."""
    bias: float
    bias_error: float
    spread: float
    """The standard deviation of the answer minus the truth."""
    half_width: float
    """Half the central 68% interval of the same, which a few wild fits do not change."""
    median_error: float
    pull_mean: float
    pull_sdev: float
    coverage_1: float
    coverage_1_error: float
    coverage_2: float
    coverage_2_error: float
    flagged: float = np.nan
    """The share whose verdict is doubtful or bad. NaN for independent noise, which gives none."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Row:
    """One point of a sweep."""

    point: SweepPoint
    trials: Trials
    kept: Bools
    """The experiments that neither failed nor were cut."""
    experiments: int
    failed: int
    cut: int
    false_minima: int | None
    """Kept fits that stopped in a worse minimum than the truth's. None unless retry = false."""
    median_steps: float | None
    """Of the kept fits. None likewise."""
    reasons: Mapping[str, int]
    """The commonest kinds of failure: an instance of each, and how many there were."""
    small_p: Share
    """The share with p < 0.05, of all the experiments' best fits."""
    values: Mapping[str, ValueSummary]

    @property
    def label(self) -> str:
        return self.point.label

    def samples(self, name: str) -> Floats:
        """(3, kept experiments): the truth, the answer and its error."""
        return self.trials.values[name][:, self.kept]

    def document(self) -> dict[str, Any]:
        counts = ("experiments", "failed", "cut", "false_minima", "median_steps", "reasons")
        return {
            "label": self.label,
            "sweep": self.point.swept,
            **{key: getattr(self, key) for key in counts},
            "small_p": self.small_p.share,
            "small_p_error": self.small_p.error,
            "values": {name: vars(summary) for name, summary in self.values.items()},
        }


def summarise(point: SweepPoint, trials: Trials, *, cut: float | None) -> Row:
    failed = np.array([reason is not None for reason in trials.failures])
    far = ~failed & (trials.distance > (cut or np.inf))
    kept = ~failed & ~far
    tested = not np.isnan(trials.steps).all()
    p = np.concatenate([trials.p, trials.other_p])
    return Row(
        point=point,
        trials=trials,
        kept=kept,
        experiments=len(kept),
        failed=int(failed.sum()),
        cut=int(far.sum()),
        false_minima=int(np.sum(trials.excess[kept] > FALSE_MINIMUM)) if tested else None,
        median_steps=float(np.median(trials.steps[kept])) if tested and kept.any() else None,
        reasons=_reasons([reason for reason in trials.failures if reason is not None]),
        small_p=share_of(p[np.isfinite(p)] < 0.05),
        values={
            name: _value_summary(trials, name, kept & np.isfinite(values[1]))
            for name, values in trials.values.items()
            if np.isfinite(values[1, kept]).any()
        },
    )


def _value_summary(trials: Trials, name: str, kept: Bools) -> ValueSummary:
    truth, answer, error = trials.values[name][:, kept]
    miss = answer - truth
    with np.errstate(all="ignore"):
        # An answer with no error covers nothing.
        pulls = miss / error
        one, two = share_of(np.abs(pulls) <= 1), share_of(np.abs(pulls) <= 2)
        low, high = np.quantile(miss, [0.158655, 0.841345])
        return ValueSummary(
            count=len(miss),
            truth=float(truth[0] if np.ptp(truth) == 0 else truth.mean()),
            bias=float(miss.mean()),
            bias_error=_deviation(miss) / len(miss) ** 0.5,
            spread=_deviation(miss),
            half_width=float(high - low) / 2,
            median_error=float(np.median(np.where(np.isnan(error), np.inf, error))),
            pull_mean=float(pulls.mean()),
            pull_sdev=_deviation(pulls),
            coverage_1=one.share,
            coverage_1_error=one.error,
            coverage_2=two.share,
            coverage_2_error=two.error,
            flagged=float(trials.flagged[name][kept].mean()) if name in trials.flagged else np.nan,
        )


def _deviation(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan


def _reasons(messages: list[str]) -> dict[str, int]:
    """Messages that differ only in their numbers are of one kind."""
    instance: dict[str, str] = {}
    kinds = Counter(
        instance.setdefault(re.sub(r"-?\d[\d.e+-]*", "", text), text) for text in messages
    )
    return dict(kinds.most_common(_REASONS))
