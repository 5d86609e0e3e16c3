"""The artefact guard: which windows cannot be trusted and why, and which channels to do without."""

import math
from collections import deque

import numpy as np

from bci.core.arrays import Floats, Mask
from bci.core.scratch import column_variances
from bci.dsp.jit import kernel
from bci.features.epochs import settling_s
from bci.features.pipeline import FeaturePlan
from bci.online.levels import frames_per_level, meter_rate_hz
from bci.online.norms import Norms, Statistics, finite_median, group_edges, level_channels
from bci.online.reasons import Reason

MAX_DEAD_SHARE = 0.25
"""Decoding goes on without up to this share of the channels."""

# A gap cuts the mains as a step would, and about this share of its power then lands in the band.
_RINGING_SHARE = 0.05
_MAINS_MEMORY_S = 2.0
# Mains is named once its power has changed by this share of the squared peak-to-peak amplitude.
_MAINS_SHARE = 0.25
# A change of gain moves every level by the same amount, within this much.
_EVEN_DB = 4.0
# A channel is excluded once it has spoilt this much time. That count falls at a tenth of the rate.
_PATIENCE_S, _FORGIVENESS = 2.0, 0.1
# It returns after this long within limits, which doubles with each relapse.
_PROBATION_S, _MAX_PROBATION_S = 5.0, 160.0
# A fault on more channels at once than this is not a contact's.
_MAX_BLAMED, _MAX_BLAMED_SHARE = 2, 0.1
# The reference spreads one channel's fault over the others, but at least this much weaker.
_LEAK_DB = 10.0


def ringing_limit_v2(plan: FeaturePlan, resting: Floats) -> float:
    """Return the decayed mains power under which ringing is lost in the resting signal.

    `resting` is (n_frames, n_features), on the decoder's scale.
    """
    first = plan.columns.first(resting)
    is_power = plan.columns.kinds[0] == "power"
    power_uv2 = 10 ** (np.median(first) / 10) if is_power else np.median(column_variances(first))
    return float(1e-12 * power_uv2 / _RINGING_SHARE)


@kernel
def _find_ringing(raw: Floats, limits_v2: Floats, ringing: Mask) -> bool:
    found = False
    for channel in range(len(ringing)):
        ringing[channel] = raw[3, channel] > limits_v2[channel]
        found |= ringing[channel]
    return found


class Guard:
    """Judges each frame of levels against the norms of training.

    Attributes:
        excluded: The channels that keep leaving the limits, and are to be decoded as lost.
        n_exclusions: How often each channel has been excluded.
    """

    def __init__(self, plan: FeaturePlan, norms: Norms, ringing_v2: float, n_window: int) -> None:
        n_channels = plan.n_channels
        self.excluded: Mask = np.zeros(n_channels, bool)
        self.n_exclusions = np.zeros(n_channels, np.int64)
        self._norms, self._statistics = norms, Statistics(plan, norms)
        self._edges, self._channels = group_edges(plan), level_channels(plan)
        self._n_power, self._kept = int(self._edges[-3]), np.isin(range(n_channels), plan.channels)
        self._ringing_v2 = np.where(self._kept, ringing_v2, np.inf).astype(np.float32)
        self._frame_s = frames_per_level(plan) * plan.frame_s
        self._step_db = 10 * math.log10(self._frame_s * meter_rate_hz(plan)) - 2
        self._n_window, self._window_s = n_window, n_window * plan.frame_s
        # The frame after each spoilt one, and why. The filters start from nothing.
        n_settling = math.ceil(settling_s(plan) / plan.frame_s)
        self._spoilt: deque[tuple[int, Reason]] = deque([(n_settling, Reason.SETTLING)])
        self._ringing: Mask = np.zeros(n_channels, bool)
        self._off: Mask = np.zeros(n_channels, bool)
        self._since_fault_s = np.full(n_channels, np.inf)
        self._since_wide_s = math.inf
        self._spoilt_s = np.zeros(n_channels)
        self._mains_v2 = np.zeros(n_channels)
        self._faulty = self._watching = False

    def switch_off(self, off: Mask) -> None:
        """Leave out the channels that the operator has switched off."""
        self._off = off.copy()
        self._mark_used()

    def judge(self, levels: Floats, raw: Floats, n_frames: int) -> None:
        """Take the levels and the meter's rows for the time up to frame `n_frames`."""
        self._raw, outside = raw, self._statistics.update(levels)
        ringing = _find_ringing(raw, self._ringing_v2, self._ringing)
        self._faulty = outside or ringing
        if self._faulty:
            self._spoilt.append((n_frames, Reason.SETTLING if ringing else self._cause()))

    def reason(self, n_frames: int) -> Reason:
        """Return why the window that ends with frame `n_frames` is spoilt, if it is."""
        spoilt = self._spoilt
        while spoilt and spoilt[0][0] <= n_frames - self._n_window:
            # The frames after an artefact are its tail, so they keep its name.
            _, cause = spoilt.popleft()
            if spoilt and cause is not Reason.SETTLING and spoilt[0][1] > cause:
                spoilt[0] = spoilt[0][0], cause
        return min(cause for _, cause in spoilt) if spoilt else Reason.VALID

    def review_channels(self) -> bool:
        """After a frame's decision, exclude and readmit channels. Return whether any changed."""
        self._mains_v2 += (self._raw[2] - self._mains_v2) * (self._frame_s / _MAINS_MEMORY_S)
        lost = np.isnan(self._raw[0]) & self._kept
        if not (self._faulty or self._watching or lost.any()):
            return False
        faulty, blamed = self._blame(lost)
        idle = self.excluded | self._off
        self._since_fault_s += self._frame_s
        self._since_fault_s[blamed | (faulty & self.excluded)] = 0
        spoiling = self._since_fault_s < self._window_s
        self._spoilt_s += self._frame_s * np.where(spoiling, 1, -_FORGIVENESS) * ~self.excluded
        self._spoilt_s = self._spoilt_s.clip(0, 2 * _PATIENCE_S)
        self._watching = bool(self._spoilt_s.any() or self._since_wide_s <= self._window_s)

        probation_s = np.minimum(_PROBATION_S * 2.0 ** (self.n_exclusions - 1), _MAX_PROBATION_S)
        back = self.excluded & (self._since_fault_s >= probation_s)
        new = blamed & (self._spoilt_s >= _PATIENCE_S)
        new &= ((idle | new) & self._kept).sum() <= MAX_DEAD_SHARE * self._kept.sum()
        if not (back | new).any():
            return False
        self.excluded = (self.excluded | new) & ~back
        self.n_exclusions += new
        self._mark_used()
        return True

    def follow(self, share: float) -> None:
        """Move the resting levels by this share toward the present ones."""
        centre = self._statistics.centre
        centre += share * self._statistics.values[len(centre) : 2 * len(centre)]

    def _mark_used(self) -> None:
        idle = (self.excluded | self._off)[self._channels]
        self._statistics.used[:] = np.isfinite(self._norms.centre) & ~idle

    def _blame(self, lost: Mask) -> tuple[Mask, Mask]:
        """Return the channels with a fault in their raw signal, and the few that spoil windows."""
        values, n_levels = self._statistics.values, len(self._channels)
        # A bad contact stands out from the array too, which a fault on all channels does not.
        apart = values.copy()
        for levels in apart[: 2 * n_levels].reshape(2, -1):
            for group in np.split(levels, self._edges[1:-1]):
                group -= finite_median(group)
        raw_db, features_db = self._by_channel(self._excess_db(values)[0])
        raw_apart_db, features_apart_db = self._by_channel(self._excess_db(apart)[0])
        faulty = (raw_db > 0) | lost
        suspects = (faulty | self._ringing) & self._kept & ~(self.excluded | self._off)
        blamed = suspects & ((raw_apart_db > 0) | lost | self._ringing)
        if not suspects.any():
            suspects = features_db > max(0, features_db.max() - _LEAK_DB)
            blamed = suspects & (features_apart_db > 0)
        too_many = suspects.sum() > max(_MAX_BLAMED, _MAX_BLAMED_SHARE * self._kept.sum())
        self._since_wide_s = 0.0 if too_many else self._since_wide_s + self._frame_s
        return faulty, blamed & (self._since_wide_s > self._window_s)

    def _excess_db(self, values: Floats) -> tuple[Floats, Floats]:
        """Return how far each level, and each group's mean, is past its limits."""
        n_levels = len(self._channels)
        excess = np.fmax(values - self._norms.high, self._norms.low - values)
        excess[np.isnan(excess)] = -np.inf
        levels, means = excess[: 2 * n_levels], excess[2 * n_levels : -1]
        return levels.reshape(2, -1).max(axis=0), means.reshape(2, -1).max(axis=0)

    def _by_channel(self, excess_db: Floats) -> tuple[Floats, Floats]:
        """Return each channel's worst raw level, and its worst feature."""
        n_power = self._n_power
        features_db, used = np.zeros(len(self._kept)), self._statistics.used[:n_power]
        np.maximum.at(features_db, self._channels[:n_power][used], excess_db[:n_power][used])
        return excess_db[n_power:].reshape(2, -1).max(axis=0), features_db

    def _cause(self) -> Reason:
        """Return the likeliest name for a frame outside the limits."""
        values, raw, n_groups = self._statistics.values, self._raw, len(self._edges) - 1
        levels_db, means_db = self._excess_db(values)
        levels_db[~self._statistics.used] = -np.inf
        swing_v2 = 1e-12 * np.nansum(10 ** (raw[0, self._kept] / 10))
        if abs(raw[2] - self._mains_v2)[self._kept].sum() > _MAINS_SHARE * swing_v2:
            return Reason.MAINS
        rises_db = values[-1 - 2 * n_groups : -1].reshape(2, -1)
        even = (np.ptp(rises_db, axis=1) < _EVEN_DB).any() and levels_db.max() < _EVEN_DB
        if even and means_db.max() > 0:
            return Reason.LEVEL
        raw_db = levels_db[self._n_power :].reshape(2, -1).max(axis=0)
        if raw_db.max() > 0:
            # In a step, one first difference spans the whole swing. In noise, many do.
            swing_db, slope_db = raw[:2, raw_db.argmax()]
            return Reason.AMPLITUDE if swing_db - slope_db > self._step_db else Reason.NOISE
        return Reason.BAND_POWER if max(levels_db.max(), means_db.max()) > 0 else Reason.PATTERN
