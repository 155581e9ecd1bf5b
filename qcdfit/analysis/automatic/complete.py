"""Fill in whatever a config leaves out, and say what was chosen and why."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from qcdfit.analysis.automatic import priors
from qcdfit.analysis.automatic.boundaries import Found, find_boundary
from qcdfit.analysis.automatic.profile import Profile, make_profile
from qcdfit.analysis.automatic.signal import DATA_END, Signal, find_signal
from qcdfit.analysis.automatic.symmetry import default_period, mirror
from qcdfit.analysis.automatic.trials import with_constant
from qcdfit.analysis.automatic.windows import fit_range, window_ends, window_starts
from qcdfit.analysis.config import Config, as_list
from qcdfit.analysis.groups import linked
from qcdfit.analysis.loading import in_order, inputs_of, oscillating_name
from qcdfit.analysis.modelling import operators_of
from qcdfit.analysis.observables import Observable
from qcdfit.analysis.reading import build_observables, is_folded
from qcdfit.analysis.writing import toml_value
from qcdfit.ensembles.checks import require_finite
from qcdfit.ensembles.ensemble import Ensemble
from qcdfit.errors import FitError, InputError

_STARTS = 12
_STARTS_IF_FACTORISED = 4


def complete(config: Config, ensemble: Ensemble) -> tuple[Config, list[str]]:
    """A config that leaves nothing to be chosen but the bins, and a line for each choice."""
    chooser = _Chooser(config.changed("ensemble", None, {"period": ensemble.period}), ensemble)
    chooser.period()
    for name in in_order(
        {name: inputs_of(config, name) for name in config.correlators}, "correlators"
    ):
        chooser.boundary(name)
    for names in linked(config):
        chooser.oscillation(names)
        chooser.constant(names)
        chooser.windows(names)
        chooser.spectra(names)
        chooser.coefficients(names)
    return chooser.config, chooser.lines


class _Chooser:
    def __init__(self, config: Config, ensemble: Ensemble) -> None:
        self.config, self.ensemble = config, ensemble
        self.lines: list[str] = []
        self._signals: dict[str, Signal] = {}

    def period(self) -> None:
        """A correlator that shows the period goes first, so that no other has to guess it."""
        correlators = self.config.correlators
        stated = [name for name in correlators if correlators[name].boundary not in (None, "open")]
        for name in correlators if stated and len(correlators) > 1 else ():
            measured = correlators[name].kind == "two-point" and not inputs_of(self.config, name)
            if (
                self.config.ensemble.period is None
                and measured
                and correlators[name].boundary != "open"
            ):
                found = self._find_boundary(name)[0]
                if found.period and not found.guessed:
                    self.boundary(name)

    def boundary(self, name: str) -> None:
        settings, period = self.config.correlators[name], self.config.ensemble.period
        if settings.kind == "three-point":
            return
        if settings.boundary is None and settings.basis:
            self._set("correlators", name, {"boundary": "open"})
        elif settings.boundary is None or (settings.boundary != "open" and period is None):
            found, profile = self._find_boundary(name)
            if (
                found.guessed
                and settings.fold is None
                and mirror(profile, found.boundary, found.period or 0).fails
            ):
                # Folding about a wrong middle would spoil the data. A warning follows.
                self._set("correlators", name, {"fold": False})
            if found.boundary == "open" and settings.fold:
                raise InputError(
                    f"[correlators.{name}] fold: {found.reason}. Remove it, or give `boundary`."
                )
            self._set("ensemble", None, {"period": found.period})
            for other in self._same_matrix(name):
                if self.config.correlators[other].boundary is None:
                    self._set("correlators", other, {"boundary": found.boundary})
            stated = f'boundary = "{found.boundary}"' + f", period = {found.period}" * (
                found.boundary != "open"
            )
            whole = np.any(2 * profile.times > (found.period or 0) + 1)
            folding = ", so the two halves are folded" * bool(
                whole and is_folded(self.config, name)
            )
            self.lines.append(f"{settings.matrix or name}: {stated}: {found.reason}{folding}.")
        self._set("correlators", name, {"fold": is_folded(self.config, name)})

    def oscillation(self, names: list[str]) -> None:
        for name in self._two_point(names):
            settings = self.config.correlators[name]
            spectrum = self.config.spectra[settings.spectra[0]]
            modelled = (
                spectrum.counts
                and (spectrum.ground or spectrum.energies)
                and settings.tmin is not None
            )
            if settings.oscillating is not None or modelled:
                continue
            signal = self._optional_signal(name)
            partner = (
                oscillating_name(settings.spectra[0]) if signal and signal.oscillates else False
            )
            for other in set(self._same_matrix(name)) & set(names):
                if self.config.correlators[other].oscillating is None:
                    self._set("correlators", other, {"oscillating": partner})
            if isinstance(partner, str):
                self._set("spectra", partner, {})
            found = (
                f'oscillating = "{partner}": the data alternate with t'
                if partner
                else "oscillating = false: the data do not alternate"
            )
            self.lines.append(f"{settings.matrix or name}: {found}.")

    def constant(self, names: list[str]) -> None:
        for name in self._two_point(names):
            settings = self.config.correlators[name]
            spectrum = self.config.spectra[settings.spectra[0]]
            signal = None if spectrum.ground or spectrum.energies else self._optional_signal(name)
            if signal is None or (
                settings.constant is None and (len(names) > 1 or signal.ending != DATA_END)
            ):
                continue
            given, period = settings.constant is not None, self.config.ensemble.period
            signal = self._signals[name] = with_constant(
                signal, settings.boundary or "open", period, given=given
            )
            if signal.constant and not given:
                reason = (
                    "the data level off, as with a thermal term; give `ground` if that is a state"
                )
                self._choose(
                    "correlators", name, {"constant": priors.constant_prior(signal)}, reason
                )

    def windows(self, names: list[str]) -> None:
        correlators = self.config.correlators
        factorised = any(correlators[name].operators for name in names)
        lists = [len(entry) for name in names if isinstance(entry := correlators[name].tmin, list)]
        count = max(lists, default=_STARTS_IF_FACTORISED if factorised else _STARTS)
        starts: dict[str, list[int]] = {}
        for name in names:
            settings = correlators[name]
            if settings.tmin is not None and settings.tmax is not None:
                continue
            if settings.kind != "two-point":
                self._whole_window(name)
                continue
            signal = self._signal(name)
            points = (
                int(0.6 * len(signal.profile.bins))
                if len(names) == 1 and self.config.covariance.weights == "full"
                else None
            )
            first, last, reason = fit_range(
                signal,
                None if settings.tmin is None else min(as_list(settings.tmin)),
                None if settings.tmax is None else max(as_list(settings.tmax)),
                points,
            )
            if settings.tmax is None:
                ends = (
                    window_ends(
                        signal,
                        settings.boundary or "open",
                        self.config.ensemble.period,
                        first,
                        last,
                    )
                    if len(names) == 1
                    else [last]
                )
                reason = (
                    f"{reason} there"
                    if len(ends) == 1 and reason == signal.ending
                    else reason
                    if len(ends) == 1
                    else "no simple model fits the last times"
                )
                self._choose("correlators", name, {"tmax": _one_or_list(ends)}, reason)
            if settings.tmin is None:
                starts[name] = window_starts(
                    first, last, count, oscillates=bool(settings.oscillating)
                )
        steps = list(zip(*starts.values(), strict=True))
        for name, column in zip(
            starts, zip(*(steps if lists else dict.fromkeys(steps)), strict=True), strict=True
        ):
            self._choose(
                "correlators", name, {"tmin": _one_or_list(list(column))}, "a scan of windows"
            )

    def spectra(self, names: list[str]) -> None:
        users: dict[str, list[str]] = {}
        for name in self._two_point(names):
            for spectrum in self.config.correlators[name].spectra:
                users.setdefault(spectrum, []).append(name)
        for spectrum, its in users.items():
            settings, chosen = self.config.spectra[spectrum], dict[str, Any]()
            oscillating = self.config.correlators[its[0]].spectrum != spectrum
            operators = operators_of(self.config, spectrum)
            if not settings.counts:
                chosen["states"] = self._states(spectrum, its, len(users), oscillating=oscillating)
            most = max(settings.counts or as_list(chosen["states"]))
            if not settings.energies and settings.ground is None:
                chosen["ground"] = priors.ground_prior(
                    self._signal(self._clearest(its)), oscillating=oscillating
                )
            if not settings.energies and settings.gaps is None and most > 1:
                chosen["gaps"] = priors.gap_prior(self._signal(self._clearest(its)))
            if operators and not isinstance(settings.overlaps, str):
                given = settings.overlaps or {}
                if missing := {o: self._overlap_prior(o, its) for o in operators if o not in given}:
                    chosen["overlaps"] = given | missing
            if chosen:
                self._choose(
                    "spectra",
                    spectrum,
                    chosen,
                    "a scan over states"
                    if list(chosen) == ["states"]
                    else "priors that only set the scale",
                )

    def coefficients(self, names: list[str]) -> None:
        for name in names:
            settings = self.config.correlators[name]
            if settings.between and settings.current and settings.separation:
                if self.config.currents[settings.current].elements is None:
                    ends = [self._optional_signal(end) for end in settings.between]
                    prior = priors.element_prior(self._profile(name), settings.separation, *ends)
                    self._choose(
                        "currents",
                        settings.current,
                        {"elements": prior},
                        "wide, from the ratio to the two-point functions",
                    )
            elif settings.amplitudes is None and not settings.operators:
                signal = None if settings.basis else self._optional_signal(name)
                sign = (
                    f"wide; the data are {'negative' if signal.negative else 'positive'}"
                    if signal
                    else "no scale is known"
                )
                self._choose(
                    "correlators", name, {"amplitudes": priors.amplitude_prior(signal)}, sign
                )

    def _find_boundary(self, name: str) -> tuple[Found, Profile]:
        observable = build_observables(self.config, self.ensemble, name)[name]
        profile = make_profile(self.config, name, observable, self.ensemble)
        stated = self.config.correlators[name].boundary, self.config.ensemble.period
        return find_boundary(profile, *stated, default_period(observable.times)), profile

    def _states(
        self, spectrum: str, users: list[str], spectra: int, *, oscillating: bool
    ) -> int | list[int]:
        key = "oscillating_amplitudes" if oscillating else "amplitudes"
        for name in users:
            settings = self.config.correlators[name]
            if isinstance(listed := getattr(settings, key) or settings.amplitudes, list):
                return len(listed)
        if start := self.config.spectra[spectrum].start:
            return len(start)
        fewest = max(len(operators_of(self.config, spectrum)), 1)
        counts = sorted({1, 2, fewest}) if oscillating else list(range(fewest, fewest + 3))
        # Every combination is fitted, which is too many for more than two spectra.
        return counts if spectra <= 2 else counts[-1]

    def _whole_window(self, name: str) -> None:
        settings, times = self.config.correlators[name], self._observables[name].times
        margin = max((settings.separation or 0) // 4, 1)
        first, last = (
            (margin, settings.separation - margin) if settings.separation else (times[0], times[-1])
        )
        window = {"tmin": int(max(first, times[0])), "tmax": int(min(last, times[-1]))}
        reason = "away from the source and the sink" if settings.separation else "all the data"
        self._choose(
            "correlators",
            name,
            {k: v for k, v in window.items() if getattr(settings, k) is None},
            reason,
        )

    def _overlap_prior(self, operator: str, users: list[str]) -> str:
        pairs = {name: self.config.correlators[name].operators or [] for name in users}
        names = [name for name, pair in pairs.items() if pair == [operator, operator]]
        names = names or [name for name, pair in pairs.items() if operator in pair]
        return priors.overlap_prior(
            [signal for name in names if (signal := self._optional_signal(name))]
        )

    def _clearest(self, names: list[str]) -> str:
        lengths = [
            len(signal.profile.times) if (signal := self._optional_signal(name)) else 0
            for name in names
        ]
        return names[lengths.index(max(lengths))]

    def _two_point(self, names: list[str]) -> list[str]:
        return [name for name in names if self.config.correlators[name].kind == "two-point"]

    def _same_matrix(self, name: str) -> list[str]:
        matrix = self.config.correlators[name].matrix
        return [
            other
            for other, entry in self.config.correlators.items()
            if other == name or (matrix and entry.matrix == matrix)
        ]

    @cached_property
    def _observables(self) -> Mapping[str, Observable]:
        return build_observables(self.config, self.ensemble)

    def _profile(self, name: str) -> Profile:
        return make_profile(self.config, name, self._observables[name], self.ensemble)

    def _signal(self, name: str) -> Signal:
        if name not in self._signals:
            boundary = self.config.correlators[name].boundary or "open"
            profile = self._profile(name)
            if len(profile.times) < 4:  # a fault in the file is the likelier cause
                for series, times in self._observables[name].reads(self._observables[name].times):
                    require_finite(self.ensemble, series, times)
            self._signals[name] = find_signal(profile, boundary, self.config.ensemble.period)
        return self._signals[name]

    def _optional_signal(self, name: str) -> Signal | None:
        try:
            return self._signal(name)
        except FitError:
            return None

    def _set(self, table: str, name: str | None, values: Mapping[str, Any]) -> None:
        self.config = self.config.changed(table, name, values)

    def _choose(self, table: str, name: str, values: Mapping[str, Any], reason: str) -> None:
        self._set(table, name, values)
        stated = ", ".join(f"{key} = {toml_value(value)}" for key, value in values.items())
        self.lines.append(f"{name}: {stated}: {reason}.")


def _one_or_list(entries: list[int]) -> int | list[int]:
    return [int(entry) for entry in entries] if len(set(entries)) > 1 else int(entries[0])
