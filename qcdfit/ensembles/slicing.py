"""From one stored array to (configurations, times), reading no more of it than that needs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qcdfit.arrays import Ints
from qcdfit.ensembles import limits
from qcdfit.ensembles.archive import Entry, Numbers, from_parts, widened
from qcdfit.ensembles.axes import Roles, spelled
from qcdfit.errors import InputError


@dataclass(frozen=True)
class Slab:
    """Measurements with their times."""

    values: Numbers
    """(configs, times), real or complex."""
    times: Ints


def read_slab(entry: Entry, roles: Roles, origin: str, first_t: int | None) -> Slab:
    """Index, average and order the axes. An axis that `roles` lacks gets length one."""
    sizes = dict(zip(roles, entry.shape, strict=True))
    configs, times = sizes.get("config", 1), sizes.get("t", 1)
    touched = math.prod(n for n, r in zip(entry.shape, roles, strict=True) if isinstance(r, str))
    if touched == 0:
        raise InputError(f"{origin}: the array is empty, with shape {entry.shape}. Write it again.")
    remedy = f"Its shape is {entry.shape}: check axes = {spelled(roles)}, or store a part of it."
    limits.require_within(configs, limits.CONFIGURATIONS, "configurations", origin, remedy)
    limits.require_within(times, limits.TIMES, "times", origin, remedy)
    limits.require_within(configs * times, limits.VALUES, "values", origin, remedy)
    limits.require_within(touched, limits.AVERAGED_VALUES, "values to average", origin, remedy)
    index = [
        role % size if isinstance(role, int) else slice(0, size)
        for role, size in zip(roles, entry.shape, strict=True)
    ]
    values = _summed(entry, roles, index)
    if "mean" in roles:
        values = times_real(values, configs * times / touched)
    if "config" in roles and "t" in roles and roles.index("t") < roles.index("config"):
        values = np.ascontiguousarray(values.T)
    return Slab(values.reshape(configs, times), _times(entry, roles, times, first_t, origin))


def times_real(values: Numbers, factor: Numbers | float) -> Numbers:
    """values x factor, without the complex product that would spread a NaN between the parts."""
    if values.dtype.kind == "c":
        return from_parts(values.real * factor, values.imag * factor)
    return values * factor


def move(
    slab: Slab, origin: str, *, source_t: int, reverse: bool, period: int | None, wrap_sign: int
) -> Slab:
    """Count time from the source, backwards if `reverse`, round a lattice of `period` slices."""
    if source_t == 0 and not reverse:
        return slab
    times = slab.times
    if period is None:
        period = len(times)
        if times[0] not in (0, 1) or times[-1] - times[0] != period - 1:
            raise InputError(
                f"{origin}: source_t and reverse need the lattice's time extent, and the data "
                f"cover only t = {times[0]} to {times[-1]}. Set period in [ensemble]."
            )
    if not min(times[0], 0) <= source_t < max(period, times[-1] + 1):
        raise InputError(
            f"{origin}: source_t = {source_t} is outside the lattice, which has {period} time "
            "slices. Correct source_t or period."
        )
    turns, moved = np.divmod(source_t - times if reverse else times - source_t, period)
    if len(np.unique(moved)) < len(moved):
        raise InputError(
            f"{origin}: the data have {len(times)} times, which overlap on a lattice of "
            f"period = {period}. Correct period."
        )
    order = np.argsort(moved)
    values = times_real(slab.values, np.where(turns % 2, wrap_sign, 1))
    return replace(slab, values=values[:, order], times=moved[order])


def undo_jackknife(values: Numbers, origin: str) -> Numbers:
    """The measurements x_i = N mean - (N - 1) j_i behind leave-one-out means j (N, times)."""
    count = len(values)
    if count < 2:
        raise InputError(
            f'{origin}: stored = "jackknife" needs all samples in one array, and this has one. '
            "Gather them with `qcdfit convert` first."
        )
    if values.dtype.kind == "c":
        return from_parts(undo_jackknife(values.real, origin), undo_jackknife(values.imag, origin))
    mean = values.mean(axis=0)
    measurements: Numbers = mean - (count - 1) * (values - mean)
    return measurements


def _summed(entry: Entry, roles: Roles, index: list[int | slice]) -> Numbers:
    """The slice summed over its "mean" axes, in halves until each part is small enough to hold."""
    spans = {axis: part for axis, part in enumerate(index) if isinstance(part, slice)}
    size = math.prod(span.stop - span.start for span in spans.values())
    if "mean" not in roles:
        return widened(entry.read(tuple(index)))
    if 16 * size <= limits.BLOCK_BYTES:
        summed = tuple(place for place, axis in enumerate(spans) if roles[axis] == "mean")
        return np.asarray(widened(entry.read(tuple(index))).sum(axis=summed))
    axis, span = next((a, s) for a, s in spans.items() if s.stop - s.start > 1)
    middle = (span.start + span.stop) // 2
    low, high = (
        _summed(entry, roles, [*index[:axis], half, *index[axis + 1 :]])
        for half in (slice(span.start, middle), slice(middle, span.stop))
    )
    if roles[axis] == "mean":
        return np.asarray(low + high)
    return np.concatenate([low, high], axis=sum(role in ("config", "t") for role in roles[:axis]))


def _times(entry: Entry, roles: Roles, count: int, first_t: int | None, origin: str) -> Ints:
    if "t" not in roles:
        return np.zeros(1, np.int64)
    if entry.times is None:
        return np.arange(count, dtype=np.int64) + (first_t or 0)
    if first_t is not None and first_t != entry.times[0] and count > 1:
        raise InputError(
            f"{origin}: first_t = {first_t}, but the file's own times start at {entry.times[0]}. "
            "Leave first_t out; to count time from another slice, set source_t."
        )
    return entry.times
