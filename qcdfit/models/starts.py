"""Starts for a central fit: from the priors, the data, a fit with one state fewer, and chance."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.data.data import Data
from qcdfit.models.guesses import gevp_guesses, pencil, plateau
from qcdfit.models.joint import Separable
from qcdfit.models.parameters import Guess, Parameter
from qcdfit.models.two_point import TwoPoint

_FARTHEST = 3.0  # prior widths; only for values that nothing else suggests

_Factor = tuple[Parameter, ...]


class Starts:
    """Completes guesses into starts for fitting `form` to `data`. Each start is a column b."""

    def __init__(self, form: Separable, data: Data) -> None:
        self._parameters, self._tied, self._b_rows = form.model.untied, form.parameters, form.b_rows
        self._parts, self._data = form.model.parts, data
        self._measured = [
            (part, data.of(part.name)) for part in form.model.parts if isinstance(part, TwoPoint)
        ]
        self._by_spectrum: dict[str, list[tuple[TwoPoint, Data]]] = defaultdict(list)
        for entry in self._measured:
            self._by_spectrum[entry[0].spectrum.energies[0].name].append(entry)
        self._plateaus: Guess = {}
        for ground, entries in self._by_spectrum.items():
            masses = [plateau(*entry) for entry in entries[:8]]
            if masses := [mass for mass in masses if np.isfinite(mass)]:
                self._plateaus[ground] = float(np.median(masses))

    def first(self, rng: np.random.Generator, *, random: int) -> Floats:
        """The priors' centres, the effective mass, the matrix pencil, the GEVP and random ones."""
        pencils: Guess = {}
        eigenstates: dict[int, Guess] = defaultdict(dict)
        for entries in self._by_spectrum.values():
            pencils |= pencil(*entries[0])
            for index, guess in enumerate(gevp_guesses(entries)):
                eigenstates[index] |= guess
        informed = [self._plateaus | guess for guess in ({}, pencils, *eigenstates.values())]
        informed = [self._plateaus | guess for guess in self._own_guesses(rng)] + informed
        varied = [
            informed[index % len(informed)] if index % 2 else self._plateaus
            for index in range(random)
        ]
        return self.complete([{}, *informed], varied, rng)

    def _own_guesses(self, rng: np.random.Generator) -> list[Guess]:
        """From the models that find their own. Of two that share a value, the first decides."""
        known, lists = dict(self._plateaus), []
        for part in (part for part in self._parts if part.formulas):
            if guesses := part.guesses(self._data.of(part.name), known, rng):
                known = guesses[0] | known
                lists.append(guesses)
        return [
            {name: x for each in lists[::-1] for name, x in each[index % len(each)].items()}
            for index in range(max(map(len, lists), default=0))
        ]

    def complete(
        self,
        exact: Sequence[Guess],
        varied: Sequence[Guess] = (),
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """Fill in what each guess leaves out: from the priors, and at random for the `varied`."""
        parameters, guesses = self._parameters, [*exact, *varied]
        defaults = {each.name: np.nan if each.start is None else each.start for each in parameters}
        values = np.array(
            [[guess.get(name, start) for guess in guesses] for name, start in defaults.items()]
        )
        draws = np.zeros(values.shape)
        if rng is not None:
            draws[:, len(exact) :] = rng.standard_normal((len(values), len(varied)))
        with np.errstate(all="ignore"):
            for energies in parameters.energies.values():
                self._fill_energies(energies, values, draws)
            if any(parameters[row].role != "energy" for row in self._b_rows):
                self._fill_amplitudes(values, draws)
            variables = self._tied.encode(values)
        spread = np.where(np.isfinite(parameters.widths), parameters.widths, 1.0)[:, None]
        # An overlap of zero is a saddle point, so a missing one starts away from it.
        away = np.array([each.role == "overlap" for each in parameters])[:, None] & (draws == 0)
        fallback = parameters.centres[:, None] + spread * np.where(away, 0.3, 0.5 * draws)
        return np.where(np.isfinite(variables), variables, fallback)[self._b_rows]

    def _fill_energies(self, energies: Sequence[Parameter], values: Floats, draws: Floats) -> None:
        lowest = self._plateaus.get(energies[0].name, max(self._plateaus.values(), default=0.5))
        below, gap = np.zeros((2, values.shape[1]))
        for n, energy in enumerate(energies):
            row, prior = self._parameters.index_of[energy.name], energy.prior
            draw = np.clip(draws[row], -_FARTHEST, _FARTHEST)
            if prior.kind == "flat":
                step = min(max(lowest, 0.1), 0.5) * np.exp(draw) if n else lowest * 1.2**draw
                chosen = below + step
            else:
                chosen = prior.centre + min(prior.width, 1.0) * draw
                chosen = np.exp(chosen) if prior.kind == "log" else chosen
                chosen = -chosen if prior.negative else chosen
                chosen = chosen * gap if prior.relative else chosen
                chosen = below + chosen if energy.above else chosen
                if n:  # equal energies make the terms dependent
                    chosen = np.where(chosen > below, chosen, below + 0.2 * min(prior.sdev, 1.0))
            values[row] = np.where(np.isnan(values[row]), chosen, values[row])
            below, gap = values[row], values[row] - below

    def _fill_amplitudes(self, values: Floats, draws: Floats) -> None:
        """Fit free amplitudes at the guessed energies, and split any into overlaps."""
        products: list[tuple[_Factor, _Factor, Floats]] = []
        guessed = ~np.isnan(values)
        for part, data in self._measured:
            for tower, found in zip(part.towers, self._amplitudes(part, data, values), strict=True):
                if len(tower.factors) == 2:
                    products.append((tower.factors[0], tower.factors[1], found))
                else:
                    self._suggest(tower.factors[0], values, found)
        # Walk outwards from one diagonal entry, so that the overlaps' relative signs are right.
        known: set[str] = set()

        def is_known(factor: _Factor) -> bool:
            return factor[0].name in known

        while products := [p for p in products if not (is_known(p[0]) and is_known(p[1]))]:
            source, sink, found = max(
                products, key=lambda p: (is_known(p[0]) or is_known(p[1]), p[0] == p[1])
            )
            if is_known(sink):
                source, sink = sink, source
            if not is_known(source):
                self._suggest(source, values, np.sqrt(np.abs(found)))
            self._suggest(sink, values, found / values[self._parameters.rows(source)])
            known |= {source[0].name, sink[0].name}
        overlaps = self._parameters.having("overlap")
        values[overlaps] *= np.where(guessed[overlaps], 1, 1 + draws[overlaps])

    def _suggest(self, factor: _Factor, values: Floats, found: Floats) -> None:
        for parameter, new in zip(factor, found, strict=True):
            row, prior = values[self._parameters.index_of[parameter.name]], parameter.prior
            unit = values[self._parameters.index_of[factor[0].name]] if prior.relative else 1.0
            unit = -unit if prior.negative else unit
            new, reach = new / unit, prior.centre + _FARTHEST * prior.width * np.array([-1, 1])
            if prior.kind == "log":
                new, reach = np.abs(new), np.exp(reach)
            row[:] = np.where(np.isnan(row), unit * np.clip(new, *reach), row)

    def _amplitudes(self, part: TwoPoint, data: Data, values: Floats) -> list[Floats]:
        """Each tower's amplitudes, (states, starts), by a linear fit that damps cancellations."""
        leg = part.leg(data.times.astype(float))
        waves = leg.wave(values[self._parameters.rows(leg.energies)]).values
        weight = 1 / np.hypot(data.sdev, 0.01 * data.mean)
        columns = np.nan_to_num(waves.T * weight[:, None], posinf=0, neginf=0)
        scale = np.abs(columns).max(axis=1) + 1e-300
        columns /= scale[:, None]
        normal = columns.transpose(0, 2, 1) @ columns + 1e-3 * np.eye(columns.shape[2])
        right = columns.transpose(0, 2, 1) @ (data.mean * weight)
        amplitudes = (np.linalg.solve(normal, right[..., None])[..., 0] / scale).T
        return np.split(amplitudes, [len(part.spectrum)] if part.oscillating else [])
