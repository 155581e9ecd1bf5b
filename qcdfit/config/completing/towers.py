"""Choosing a tower of states, for correlators whose states and priors are all left to the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qcdfit.automatic import priors, towers
from qcdfit.automatic.signal import DATA_END
from qcdfit.config.completing.draft import Draft
from qcdfit.config.completing.pilots import Pilot
from qcdfit.config.fields import MAX_STATES
from qcdfit.config.kinds import THREE_POINT, TWO_POINT
from qcdfit.config.modelling import build_model, operators_of
from qcdfit.config.priors import prior_texts
from qcdfit.config.schema import Config
from qcdfit.config.ties import ties_of
from qcdfit.models.guesses import gevp_guesses
from qcdfit.models.priors import parse_prior
from qcdfit.models.two_point import TwoPoint


def suits(draft: Draft, names: list[str]) -> bool:
    """Whether the config leaves room for a tower, and the data let its evidence be computed."""
    config = draft.config
    tables = [config.correlators[name] for name in names]
    spectra = [config.spectra[name] for name in _users(draft, names)]
    if config.covariance.weights != "full" or draft.ensemble.kind == "errors":
        return False
    if any(table.kind not in (TWO_POINT, THREE_POINT) for table in tables):
        return False
    if any(table.amplitudes or table.oscillating_amplitudes for table in tables):
        return False
    if any(each.counts or each.gaps or each.overlaps or each.start for each in spectra):
        return False
    if any(each.criterion == "information" for each in spectra):
        return False
    if any(parse_prior(text).kind == "flat" for n in names for text in prior_texts(config, n)):
        return False
    excited = {f"{name}.E{n}" for name in _users(draft, names) for n in range(1, MAX_STATES)}
    if excited & config.ties.keys():  # a tower's gaps are relative to each other
        return False
    signals = [draft.optional_signal(draft.clearest(its)) for its in _users(draft, names).values()]
    return all(signal and towers.can_be_sized(signal) for signal in signals)


@dataclass(frozen=True)
class _Tower:
    """What is chosen for one spectrum."""

    states: int
    size: float = 1.0
    """Of the excited amplitudes of its clearest correlator, over the ground state's."""
    fewer: int | None = None
    """A smaller number of states that the evidence prefers, and that is fitted too."""


def choose_towers(draft: Draft, names: list[str]) -> dict[str, int]:
    """Returns, by two-point function that had a pilot fit, the first time that this could use."""
    users, first_times = _users(draft, names), dict[str, int]()
    own = {
        spectrum: its for spectrum, its in users.items() if not _is_partner(draft, spectrum, its)
    }
    for spectrum in users.keys() - own.keys():
        count = max(towers.PARTNERS, len(operators_of(draft.config, spectrum)))
        _write(draft, spectrum, users[spectrum], _Tower(count))
    for spectrum, its in own.items():
        operators = len(operators_of(draft.config, spectrum))
        if operators > 1:
            tower = _Tower(operators + towers.BEYOND_OPERATORS)
        else:
            tower, first = _explore(draft, spectrum, its, alone=len(names) == 1, spectra=len(own))
            first_times |= first
        _write(draft, spectrum, its, tower)
    return first_times


def _users(draft: Draft, names: list[str]) -> dict[str, list[str]]:
    """By spectrum, its two-point functions: those in which it does not oscillate, if any."""
    tables, users = draft.config.correlators, dict[str, list[str]]()
    for name in draft.two_point(names):
        for spectrum in tables[name].spectra:
            users.setdefault(spectrum, []).append(name)
    return {
        spectrum: [name for name in its if tables[name].spectrum == spectrum] or its
        for spectrum, its in users.items()
    }


def _is_partner(draft: Draft, spectrum: str, users: list[str]) -> bool:
    return draft.config.correlators[users[0]].spectrum != spectrum


def _is_alike(draft: Draft, spectrum: str, name: str) -> bool:
    """Whether the spectrum's amplitudes have one sign: as the user says, or from one operator."""
    table = draft.config.correlators[name]
    lone = table.operators and len(operators_of(draft.config, spectrum)) == 1
    return table.spectrum == spectrum and bool(table.alike or lone)


def _explore(
    draft: Draft, spectrum: str, users: list[str], *, alone: bool, spectra: int
) -> tuple[_Tower, dict[str, int]]:
    """By pilot fits of the clearest correlator: the amplitudes' size, any constant, the states."""
    name = draft.clearest(users)

    def trial(states: int, size: float) -> Config:
        config = draft.config
        for table, entry, values in _settings(draft, spectrum, users, _Tower(states, size)):
            config = config.changed(table, entry, values)
        partner = config.correlators[name].oscillating
        if isinstance(partner, str) and not config.spectra[partner].counts:
            its, count = [name], towers.PARTNERS
            for table, entry, values in _settings(draft, partner, its, _Tower(count)):
                config = config.changed(table, entry, values)
        return config

    states, signal = towers.FEWEST_STATES, draft.signal(name)
    pilot = Pilot(draft, trial(states, towers.likely_size(signal)), [name])
    alike = _is_alike(draft, spectrum, name)
    size = towers.choose_size(lambda size: pilot.cost(trial(states, size)), signal, alike=alike)
    if alone:
        _weigh_constant(draft, name, pilot, trial(states, size))
    while states + 1 < towers.MOST_STATES and (
        pilot.cost(trial(states + 1, size))
        < pilot.cost(trial(states, size)) - towers.CLEARLY_BETTER
    ):
        states += 1
    best = pilot.best(trial(states, size))
    first_times = {name: best.window.spans[name][0]} if best else {}
    counts = range(towers.FEWEST_STATES - 1, 0, -1)
    whole = pilot.cost(trial(states, size))
    gains = {n: whole - pilot.cost(trial(n, size)) for n in counts}
    fewer = max(gains, key=gains.__getitem__)
    if not gains[fewer] > towers.PREFERRED or ties_of(draft.config, users):
        return _Tower(states + 1, size), first_times
    if spectra <= towers.MOST_SCANNED:
        return _Tower(states + 1, size, fewer), first_times
    sure = gains[fewer] > towers.AS_GOOD and len(users) == 1
    return _Tower(fewer if sure else states + 1, size), first_times


def _weigh_constant(draft: Draft, name: str, pilot: Pilot, plain: Config) -> None:
    """A thermal term that is too faint to see in the data can still move the ground state."""
    settings, signal = draft.config.correlators[name], draft.signal(name)
    if settings.constant is not None or settings.boundary != "periodic":
        return
    if signal.ending != DATA_END:
        return
    prior = priors.faint_constant_prior(signal)
    thermal = plain.changed("correlators", name, {"constant": prior})
    gain = pilot.cost(plain) - pilot.cost(thermal)
    size = towers.hinted_constant(pilot.best(plain), pilot.best(thermal), signal)
    if gain < towers.NEGLIGIBLE and 0 < size < parse_prior(prior).sdev:
        # A term far below the correlator's end would be charged for all the prior's width.
        prior = priors.around_zero(size)
        thermal = plain.changed("correlators", name, {"constant": prior})
        gain = pilot.cost(plain) - pilot.cost(thermal)
    if gain > towers.NEGLIGIBLE:
        reason = "the evidence is for a thermal term; give `ground` if that is a state"
        draft.choose("correlators", name, {"constant": prior}, reason)
    elif gain > -towers.NEGLIGIBLE:
        reason = "the evidence leaves a thermal term open; say true or false if you know"
        draft.choose("correlators", name, {"constant": [False, prior]}, reason)


def _write(draft: Draft, spectrum: str, users: list[str], tower: _Tower) -> None:
    reasons = {
        "spectra": "a tower of states, with scales from the data",
        "correlators": "sizes from the data",
    }
    for table, name, values in _settings(draft, spectrum, users, tower):
        draft.choose(table, name, values, reasons[table])


def _settings(
    draft: Draft, spectrum: str, users: list[str], tower: _Tower
) -> list[tuple[str, str, dict[str, Any]]]:
    """The tables' new keys: each as the table, the name of its entry, and the values."""
    config, leader = draft.config, draft.clearest(users)
    signal, partner = draft.signal(leader), _is_partner(draft, spectrum, users)
    operators, alike = operators_of(config, spectrum), _is_alike(draft, spectrum, leader)
    energies, overlaps = ([], {}) if partner else _gevp(draft, spectrum, users)
    states = [tower.fewer, tower.states] if tower.fewer else tower.states
    chosen: dict[str, Any] = {"states": states, "criterion": "evidence"}
    if config.spectra[spectrum].ground is None:
        chosen["ground"] = priors.ground_prior(
            signal, oscillating=partner, energy=next(iter(energies), None)
        )
    if tower.states > 1:
        measured = np.diff(energies).tolist()
        chosen["gaps"] = towers.gap_priors(signal, tower.states, measured, alike=alike)
    if alike and config.correlators[leader].operators:
        chosen["overlaps"] = {operators[0]: towers.overlap_priors(signal, tower.states, tower.size)}
    elif operators:
        chosen["overlaps"] = _free_overlaps(draft, spectrum, users, tower.states, overlaps)
    found = [("spectra", spectrum, chosen)]
    for name, table in config.correlators.items():
        if spectrum not in table.spectra or table.operators or not table.fitted:
            continue
        own = draft.optional_signal(name)
        prior: str | list[str] = towers.free_amplitude_prior(draft.largest_amplitude(name, signal))
        if table.spectrum == spectrum and own and (name == leader or table.alike):
            prior = towers.amplitude_priors(own, tower.states, tower.size, alike=bool(table.alike))
        key = "amplitudes" if table.spectrum == spectrum else "oscillating_amplitudes"
        found.append(("correlators", name, {key: prior}))
    return found


def _gevp(
    draft: Draft, spectrum: str, users: list[str]
) -> tuple[list[float], dict[str, list[float]]]:
    """A matrix's rough energies and its operators' overlaps. Empty if there is no whole matrix."""
    operators = operators_of(draft.config, spectrum)
    if len(operators) < 2:
        return [], {}
    config = draft.config.changed("spectra", spectrum, {"states": len(operators)})
    for other in {each for name in users for each in config.correlators[name].spectra} - {spectrum}:
        config = config.changed("spectra", other, {"states": config.spectra[other].states or 1})
    parts = [
        each for each in build_model(config, sorted(users)).parts if isinstance(each, TwoPoint)
    ]
    entries = [(part, draft.profile(part.name).between(1, np.inf)) for part in parts]
    levels, best = parts[0].spectrum, dict[str, float]()
    for guess in gevp_guesses(entries):
        if len(guess) >= len(best) and guess.get(levels.energies[0].name, 0) > 0:
            best = guess
    energies = [best[each.name] for each in levels.energies if each.name in best]
    overlaps = {
        operator: [best[each.name] for each in levels.overlaps(operator) if each.name in best]
        for operator in operators
    }
    overlaps = {operator: row for operator, row in overlaps.items() if row}
    signs = np.where(np.array(next(iter(overlaps.values()), [])) < 0, -1, 1)
    return energies, {operator: (signs * row).tolist() for operator, row in overlaps.items()}


def _free_overlaps(
    draft: Draft, spectrum: str, users: list[str], states: int, rough: dict[str, list[float]]
) -> dict[str, list[str]]:
    """`rough` has the GEVP's overlaps, for the operators that are part of a whole matrix."""
    tables, leader = draft.config.correlators, draft.clearest(users)
    signal, sizes = draft.signal(leader), dict[str, float]()
    pairs = {
        name: table.operators
        for name, table in sorted(tables.items())
        if table.operators and table.fitted and spectrum in table.spectra
    }
    amplitudes = {name: draft.largest_amplitude(name, signal) for name in pairs}
    # An operator's size comes from its diagonal entry, or else from an entry with a known operator.
    for name in sorted(pairs, key=lambda name: pairs[name][0] != pairs[name][1]):
        for one, other in pairs[name], pairs[name][::-1]:
            sizes.setdefault(one, amplitudes[name] / (sizes.get(other) or amplitudes[name] ** 0.5))
    ordered = {operator: sizes[operator] for operator in operators_of(draft.config, spectrum)}
    return towers.free_overlap_priors(ordered, rough, states)
