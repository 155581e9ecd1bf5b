"""Small simulated correlators with known answers, written apart from the package's own models."""

import numpy as np


def curve(t, energies=(0.4, 0.9), amplitudes=(0.05, 0.08), *, period=0, sign=0):
    t = np.asarray(t, dtype=float)
    return sum(
        a * (np.exp(-e * t) + (sign * np.exp(-e * (period - t)) if sign else 0))
        for e, a in zip(energies, amplitudes, strict=True)
    )


def ar1(rng, shape, neighbour, axis):
    """Unit Gaussian noise whose correlation falls by `neighbour` with each step along `axis`."""
    noise = np.moveaxis(rng.standard_normal(shape), axis, 0)
    for i in range(1, len(noise)):
        noise[i] = neighbour * noise[i - 1] + np.sqrt(1 - neighbour**2) * noise[i]
    return np.moveaxis(noise, 0, axis)


def measure(mean, configs=200, *, seed=0, relative=0.02, tau=0.5):
    """(configs, times) around `mean`, with noise that is correlated in time and along the chain."""
    noise = ar1(np.random.default_rng(seed), (configs, len(mean)), 0.8, axis=1)
    neighbour = (2 * tau - 1) / (2 * tau + 1)
    for i in range(1, configs if neighbour else 0):
        noise[i] = neighbour * noise[i - 1] + np.sqrt(1 - neighbour**2) * noise[i]
    return mean + relative * np.abs(mean) * noise


def meson(configs=200, **options):
    """Two states at 0.4 and 0.9, open, on 24 slices."""
    return measure(curve(np.arange(24)), configs, **options)


def config(*, correlator=(), spectrum=(), **tables):
    """A fit of `meson`, named C, with some keys changed. None removes one."""
    settings = {
        "resampling": {"samples": 200, "bin": 1},
        "spectra": {"C": {"states": 2, "ground": "log 0.5(5)", "gaps": "log 0.5(5)"}},
        "correlators": {"C": {"boundary": "open", "tmin": 2, "tmax": 20, "amplitudes": "0(1)"}},
    }
    settings["spectra"]["C"].update(spectrum)
    settings["correlators"]["C"].update(correlator)
    for name, table in tables.items():
        settings[name] = settings.get(name, {}) | table
    return settings


OVERLAPS = np.array([[0.6, 0.3, 0.2], [0.4, -0.5, 0.1], [0.2, 0.4, -0.6]])  # (operator, state)
LEVELS = np.array([0.3, 0.6, 1.0])


def matrix(configs=200, *, seed=0, levels=LEVELS, relative=0.01):
    """(configs, 12, 3, 3), not symmetrised."""
    decay = np.exp(-np.outer(np.arange(12), levels))
    mean = np.einsum("in,jn,tn->tij", OVERLAPS, OVERLAPS, decay)
    noise = ar1(np.random.default_rng(seed), (configs, *mean.shape), 0.6, axis=1)
    return mean + relative * decay[:, 0, None, None] * noise
