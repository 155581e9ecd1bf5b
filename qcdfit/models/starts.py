"""Starts for a central fit: from the priors, the data, a fit with one state fewer, and chance."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.models.basis import CustomModel
from qcdfit.models.guesses import Guess, TwoPointData, gevp_guesses, pencil, plateau
from qcdfit.models.joint import JointModel
from qcdfit.models.parameters import Block
from qcdfit.models.two_point import TwoPoint

_FARTHEST = 3.0  # prior widths; only for values that nothing else suggests


class Starts:
    """Completes guesses into starts, each a column b, for a model and its data, both (points,)."""

    def __init__(self, model: JointModel, mean: Floats, sdev: Floats) -> None:
        self._model = model
        self._measured = [
            TwoPointData(part, mean[model.rows[part.name]], sdev[model.rows[part.name]])
            for part in model.correlators
            if isinstance(part, TwoPoint)
        ]
        self._by_spectrum: dict[str, list[TwoPointData]] = defaultdict(list)
        for entry in self._measured:
            self._by_spectrum[entry.model.towers[0].energies.key].append(entry)
        self._plateaus: Guess = {}
        for key, entries in self._by_spectrum.items():
            if masses := [mass for mass in map(plateau, entries[:8]) if np.isfinite(mass)]:
                self._plateaus[key] = float(np.median(masses))

    def first(self, rng: np.random.Generator, *, random: int) -> Floats:
        """The priors' centres, the effective mass, the matrix pencil, the GEVP and random ones."""
        pencils: Guess = {}
        eigenstates: dict[int, Guess] = defaultdict(dict)
        for entries in self._by_spectrum.values():
            pencils |= pencil(entries[0])
            for index, guess in enumerate(gevp_guesses(entries)):
                eigenstates[index] |= guess
        informed = [self._plateaus | guess for guess in ({}, pencils, *eigenstates.values())]
        exact = self.complete([{}, *informed], None)
        varied = [
            informed[index % len(informed)] if index % 2 else self._plateaus
            for index in range(random)
        ]
        return np.hstack([exact, self.complete(varied, rng)])

    def complete(self, guesses: Sequence[Guess], rng: np.random.Generator | None) -> Floats:
        """Fill in what each guess leaves out: from the priors, at random if given a generator."""
        model = self._model
        given = {
            name: value
            for part in model.correlators
            if isinstance(part, CustomModel)
            for name, value in part.start.items()
        }
        values = np.array(
            [
                [guess.get(name, given.get(name, np.nan)) for guess in guesses]
                for name in model.names
            ]
        )
        draws = np.zeros(values.shape) if rng is None else rng.standard_normal(values.shape)
        with np.errstate(all="ignore"):
            for block in model.blocks:
                if block.role == "energy":
                    self._fill_energies(block, values, draws)
            if any(model.roles[row] != "energy" for row in model.b_rows):
                self._fill_amplitudes(values, draws)
            variables = model.encode(values)
        spread = np.where(np.isfinite(model.widths), model.widths, 1.0)[:, None]
        # An overlap of zero is a saddle point, so a missing one starts away from it.
        away = np.array([role == "overlap" for role in model.roles])[:, None] & (draws == 0)
        fallback = model.centres[:, None] + spread * np.where(away, 0.3, 0.5 * draws)
        return np.where(np.isfinite(variables), variables, fallback)[model.b_rows]

    def _fill_energies(self, block: Block, values: Floats, draws: Floats) -> None:
        rows = self._model.place[block.key]
        energies, draws = values[rows], np.clip(draws[rows], -_FARTHEST, _FARTHEST)
        lowest = self._plateaus.get(block.key, max(self._plateaus.values(), default=0.5))
        for n, prior in enumerate(block.priors):
            below = energies[n - 1] if n else 0.0
            if prior.kind == "flat":
                step = (
                    min(max(lowest, 0.1), 0.5) * np.exp(draws[n]) if n else lowest * 1.2 ** draws[n]
                )
                chosen = below + step
            else:
                chosen = prior.centre + min(prior.width, 1.0) * draws[n]
                chosen = np.exp(chosen) if prior.kind == "log" else chosen
                chosen = below + chosen if block.gaps else chosen
                if n:  # equal energies make the terms dependent
                    chosen = np.where(chosen > below, chosen, below + 0.2 * min(prior.sdev, 1.0))
            energies[n] = np.where(np.isnan(energies[n]), chosen, energies[n])

    def _fill_amplitudes(self, values: Floats, draws: Floats) -> None:
        """Fit free amplitudes at the guessed energies, and split any into overlaps."""
        model = self._model
        products: list[tuple[Block, Block, Floats]] = []
        guessed = ~np.isnan(values)
        for entry in self._measured:
            for tower, found in zip(
                entry.model.towers, self._amplitudes(entry, values), strict=True
            ):
                if len(tower.factors) == 2:
                    products.append((tower.factors[0], tower.factors[1], found))
                else:
                    self._suggest(tower.factors[0], values, found)
        # Walk outwards from one diagonal entry, so that the overlaps' relative signs are right.
        known: set[str] = set()
        while products := [p for p in products if not {p[0].key, p[1].key} <= known]:
            source, sink, found = max(
                products, key=lambda p: (p[0].key in known or p[1].key in known, p[0] == p[1])
            )
            if sink.key in known:
                source, sink = sink, source
            if source.key not in known:
                self._suggest(source, values, np.sqrt(np.abs(found)))
            self._suggest(sink, values, found / values[model.place[source.key]])
            known |= {source.key, sink.key}
        overlaps = np.array([role == "overlap" for role in model.roles])[:, None]
        values *= np.where(overlaps & ~guessed, 1 + draws, 1)

    def _suggest(self, block: Block, values: Floats, found: Floats) -> None:
        rows = values[self._model.place[block.key]]
        for row, prior, new in zip(rows, block.priors, found, strict=True):
            reach = prior.centre + _FARTHEST * prior.width * np.array([-1, 1])
            if prior.kind == "log":
                new, reach = np.abs(new), np.exp(reach)
            row[:] = np.where(np.isnan(row), np.clip(new, *reach), row)

    def _amplitudes(self, entry: TwoPointData, values: Floats) -> list[Floats]:
        """Each tower's amplitudes, (states, starts), by a linear fit that damps cancellations."""
        kernels = [
            entry.model.kernel(values[self._model.place[t.energies.key]], oscillates=t.oscillates)[
                0
            ]
            for t in entry.model.towers
        ]
        weight = 1 / np.hypot(entry.sdev, 0.01 * entry.mean)
        columns = np.nan_to_num(np.concatenate(kernels).T * weight[:, None], posinf=0, neginf=0)
        scale = np.abs(columns).max(axis=1) + 1e-300
        columns /= scale[:, None]
        normal = columns.transpose(0, 2, 1) @ columns + 1e-3 * np.eye(columns.shape[2])
        right = columns.transpose(0, 2, 1) @ (entry.mean * weight)
        amplitudes = (np.linalg.solve(normal, right[..., None])[..., 0] / scale).T
        return np.split(amplitudes, np.cumsum([len(kernel) for kernel in kernels[:-1]]))
