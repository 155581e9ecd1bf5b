"""Choosing how the levels of a GEVP are fitted, where they differ from other correlators."""

from typing import Any

import numpy as np

from qcdfit.automatic import plateaus
from qcdfit.config.completing.draft import Draft
from qcdfit.config.matrices import level_names
from qcdfit.config.matrix_probes import unmixed_until
from qcdfit.config.schema import as_list
from qcdfit.data.reference_time import parse_t0
from qcdfit.errors import FitError

# A window keeps so many times even if the backward waves spoil some. A warning then follows.
_SHORTEST = 6
_MIXED = "later, the backward waves mix the levels"


def choose_levels(draft: Draft) -> None:
    for matrix, settings in draft.config.matrices.items():
        names = [n for n in level_names(draft.config, matrix) if draft.config.correlators[n].fitted]
        limits = unmixed_until(draft.config, draft.ensemble, matrix) if names else {}
        for name in names:
            limit = limits.get(draft.config.correlators[name].level or 0)
            if settings.moves:
                _choose_plateau(draft, name, limit)
            elif limit is not None:
                _end_before_mixing(draft, name, limit)


def _end_before_mixing(draft: Draft, name: str, limit: int) -> None:
    """Neither its window nor the scales of its priors may come from the times after `limit`."""
    settings, times = draft.config.correlators[name], draft.profile(name).times
    if not np.any(times > 0):
        return  # the choice of its window will say that it has no signal
    first = times[times > 0][0] if settings.tmin is None else max(as_list(settings.tmin))
    last = max(
        limit, int(first) + _SHORTEST - 1, *as_list(settings.tmax or 0), *settings.times or ()
    )
    if last < times[-1]:
        draft.end_at(name, last, "the backward waves mix the levels from")


def _choose_plateau(draft: Draft, name: str, limit: int | None) -> None:
    settings = draft.config.correlators[name]
    spectrum = draft.config.spectra[settings.spectra[0]]
    assert settings.t0 is not None
    windowed = settings.times or None not in (settings.tmin, settings.tmax)
    single = spectrum.counts == [1]
    priors = (spectrum.energies or (spectrum.ground and (single or spectrum.gaps))) and (
        single or settings.amplitudes
    )
    if windowed and spectrum.counts and priors:
        return
    profile = draft.profile(name)
    approach = plateaus.find_approach(profile, parse_t0(settings.t0))
    if approach is None:
        _give_up(draft, name)
        return
    if not windowed:
        _choose_window(draft, name, approach, len(profile.measured), limit)
    _choose_priors(draft, name, approach)


def _give_up(draft: Draft, name: str) -> None:
    settings = draft.config.correlators[name]
    reason = f"its effective energy is measured at fewer than {plateaus.FEWEST_POINTS} times"
    unasked = name == f"{settings.matrix}_{settings.level}" and settings.level
    if not unasked or draft.config.matrices[str(settings.matrix)].levels:
        raise FitError(
            f"{name} cannot be fitted: {reason}. Fit fewer levels, or use a fixed t0 early on."
        )
    draft.choose("correlators", name, {"fit": False, "spectrum": None}, reason)
    spectra = {key: table for key, table in draft.config.spectra.items() if key != name}
    draft.config = draft.config.model_copy(update={"spectra": spectra})


def _choose_window(
    draft: Draft, name: str, approach: plateaus.Approach, bins: int, limit: int | None
) -> None:
    settings = draft.config.correlators[name]
    first = int(approach.times[0]) if settings.tmin is None else min(as_list(settings.tmin))
    if settings.tmax is None:
        last, reason = plateaus.last_time(approach, first, bins), "more points would need more bins"
        if last == approach.times[-1]:
            reason = "the signal or the data end there"
        if limit is not None and max(limit, first + _SHORTEST - 1) < last:
            last, reason = max(limit, first + _SHORTEST - 1), _MIXED
        draft.choose("correlators", name, {"tmax": last}, reason)
    else:
        last = min(as_list(settings.tmax))
    if settings.tmin is None:
        starts = plateaus.first_times(first, last)
        draft.choose("correlators", name, {"tmin": starts}, "a scan of windows")


def _choose_priors(draft: Draft, name: str, approach: plateaus.Approach) -> None:
    settings = draft.config.correlators[name]
    spectrum, chosen = draft.config.spectra[settings.spectra[0]], dict[str, Any]()
    if not spectrum.counts:
        listed = len(settings.amplitudes) + 1 if isinstance(settings.amplitudes, list) else None
        chosen["states"] = listed or len(spectrum.start or ()) or plateaus.STATES
    most = max(spectrum.counts or as_list(chosen["states"]))
    if not spectrum.energies and spectrum.ground is None:
        chosen["ground"] = f"log {approach.energy:.2g} +- {approach.energy / 2:.2g}"
    if not spectrum.energies and spectrum.gaps is None and most > 1:
        chosen["gaps"] = f"log {approach.gap:.2g} +- {approach.gap * plateaus.GAP_WIDTH:.2g}"
    if chosen:
        draft.choose("spectra", settings.spectra[0], chosen, "priors that only set the scale")
    if settings.amplitudes is None and most > 1:
        prior = f"0 +- {2 * approach.weight:.2g}"
        draft.choose("correlators", name, {"amplitudes": prior}, "wide, from the early times")
