"""A sheet of cortical sources that exists apart from the array on it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bci.core import limits
from bci.core.arrays import Floats, Volts
from bci.core.errors import UserError, require_choice, require_number
from bci.core.seeding import random_stream
from bci.dsp.biquads import Biquads
from bci.dsp.jit import kernel
from bci.dsp.sparse import sparse_product
from bci.simulation import background
from bci.simulation.cortex import Cortex, Mains, as_positions, check_levels
from bci.simulation.lattice import (
    CellNoise,
    KeyedNoise,
    neighbourhoods,
    place_keys,
    uniform,
    unit_rows,
)
from bci.simulation.lead_field import LeadField, amplitude, lead_field
from bci.simulation.response import DRIFT_DB, DRIFT_S, FLUCTUATION_S, Wander

# Assumed: the middle of a 3 mm motor cortex; then 0.5 mm of dura, or 1.5 mm of fluid.
DEPTHS_MM = {"subdural": 1.5, "epidural": 2.0, "fluid": 3.0}

# Fitted to the statistics in `response`, as a subdural 10 mm grid of 2.3 mm contacts sees them.
_PATCH_SIGMA_MM = 7.0
_PATCH_RING_MM = 3.8
_PATCH_PEAK_DB = (5.55, 5.85)
_FLUCTUATION_DB = 1.2
# Assumed: how far the hand area may lie from the origin along each axis.
_OFFSET_MM = 3.0
# Assumed: gains correlate as exp(-d² / 2·length²), so that sites 10 mm apart are independent.
_GAIN_LENGTH_MM = 4.0
# Assumed: rhythms are coherent over a centimetre. Such sources look like independent deeper ones.
_RHYTHM_EXTRA_DEPTH_MM = 4.5

_COARSEST_MM, _RHYTHM_COARSEST_MM = 2.5, 5.0
_MIN_DEPTH_MM, _MAX_DEPTH_MM, _MAX_DIAMETER_MM, _MAX_POSITION_MM = 0.05, 10.0, 20.0, 10_000.0
# Long rows vectorise well, and a small chunk stays in the cache.
_CHUNK_SAMPLES, _CHUNK_VALUES = 256, 1 << 19
_GAINS_AT_ONCE = 1 << 18
_NEPERS_PER_DB = math.log(10) / 20


class CorticalSheet(Cortex):
    """A layer of radial dipoles under disc electrodes, with the interface of `SimulatedCortex`.

    The seed fixes the sources, their gains and each gesture's patch. An electrode records the same
    signal whichever other electrodes are there.

    Args:
        positions_mm: (n_channels, 2) electrode centres. The hand area lies around (0, 0), so use
            `grid_positions(..., centred=True)`.
        electrode_diameter_mm: The disc over which each electrode averages; 0 for a point.
        depth_mm: From the electrodes to the sources, or `subdural`, `epidural` or `fluid`.
        density_nv_rthz: The resting density over 70-125 Hz at a typical subdural point electrode.
            A larger or more distant contact records less.
        rate_hz, gestures, response_scale, mains_hz, mains_uv, seed, run: As in `SimulatedCortex`.

    Attributes:
        response_db: (n_gestures, n_channels) mean rise in power over a movement's first second.
        source_positions_mm: (n_sources, 2) the broadband sources that the electrodes see.
    """

    def __init__(
        self,
        positions_mm: ArrayLike,
        rate_hz: float = 512.0,
        gestures: Sequence[str] = ("D", "F", "V", "Y"),
        *,
        electrode_diameter_mm: float = 0.0,
        depth_mm: float | str = "subdural",
        density_nv_rthz: float = 500.0,
        response_scale: float = 1.0,
        mains_hz: float | None = 50.0,
        mains_uv: float = 5.0,
        seed: int = 0,
        run: int = 0,
    ) -> None:
        self.positions_mm = as_positions(positions_mm)
        super().__init__(len(self.positions_mm), rate_hz, gestures, run)
        typical_v = check_levels(density_nv_rthz, response_scale)
        diameter_mm, self.depth_mm = check_geometry(
            self.positions_mm, electrode_diameter_mm, depth_mm
        )
        self.electrode_diameter_mm = diameter_mm
        flat_mm, tick_s = self.positions_mm[:, :2], self._tick_s

        def layer(name: str, extra_mm: float, coarsest_mm: float) -> _Layer:
            field = lead_field(flat_mm, diameter_mm, self.depth_mm + extra_mm, coarsest_mm)
            limits.SOURCES.check("n_rows × n_columns at this depth_mm", len(field.cells))
            limits.SOURCE_THROUGHPUT.check(
                "n_rows × n_columns × rate_hz at this depth_mm", len(field.cells) * self.rate_hz
            )
            relative = amplitude(diameter_mm, self.depth_mm + extra_mm) / amplitude(
                0, DEPTHS_MM["subdural"] + extra_mm
            )
            noise = CellNoise(field.cells, field.n_halvings, seed, name, run)
            return _Layer(field, noise, typical_v * relative)

        self._broadband = layer("broadband", 0, _COARSEST_MM)
        self._rhythmic = layer("rhythms", _RHYTHM_EXTRA_DEPTH_MM, _RHYTHM_COARSEST_MM)
        self.source_positions_mm = sources_mm = self._broadband.positions_mm

        nodes, distances_mm = neighbourhoods(sources_mm, _GAIN_LENGTH_MM, 2 * _GAIN_LENGTH_MM)
        smoothing = unit_rows(distances_mm, np.exp(-((distances_mm.data / _GAIN_LENGTH_MM) ** 2)))
        level = smoothing @ special.ndtri(uniform(place_keys(nodes, seed, "level")))
        self._broadband.scale_sources(background.DENSITY_SPREAD ** (2 * special.ndtr(level) - 1))
        self._wanders = [
            Wander(size_db, time_s, tick_s, len(nodes), KeyedNoise(keys))
            for size_db, time_s, keys in (
                (_FLUCTUATION_DB, FLUCTUATION_S, place_keys(nodes, seed, "fluctuation", run)),
                (DRIFT_DB, DRIFT_S, place_keys(nodes, seed, "drift", run)),
            )
        ]
        rises_db = response_scale * patches_db(sources_mm, len(self.gestures), seed)
        self.response_db = self._broadband.seen_db(rises_db)
        self._to_nepers = _NEPERS_PER_DB * sparse.hstack(
            [smoothing, sparse.csr_array(rises_db.T.astype(np.float32))], format="csr"
        )
        mean_db = patches_db(self._rhythmic.positions_mm, len(self.gestures), seed).mean(axis=0)
        drop_db = background.RHYTHM_DROP_DB * np.sqrt(response_scale * mean_db / _PATCH_PEAK_DB[0])
        self._rhythm_nepers = (-_NEPERS_PER_DB * drop_db).astype(np.float32)[:, None]

        # Mains is picked up by the electrode, so it goes by the electrode's place, to 0.1 µm.
        places = np.floor(flat_mm * 1e4 + 1 / math.pi).astype(np.int64)
        pickup = special.ndtri(uniform(place_keys(places, seed, "mains")))
        self._mains = Mains(mains_hz, mains_uv, self.rate_hz, pickup)
        self._power_law = Biquads(background.power_law_sections(self.rate_hz), self.n_channels)
        self._rhythms = background.rhythm_filters(self.rate_hz, self.n_channels, self._tick_samples)
        self._ticks_at_once = max(1, _GAINS_AT_ONCE // len(sources_mm))
        self._settle()

    def _generate(self, n_ticks: int) -> Volts:
        counts = np.diff([*range(0, n_ticks, self._ticks_at_once), n_ticks])
        return np.concatenate([self._generate_some(int(count)) for count in counts])

    def _generate_some(self, n_ticks: int) -> Volts:
        activity = self._activation.advance(self._efforts, n_ticks)
        wander_db = sum(wander.advance(n_ticks) for wander in self._wanders)
        causes = np.hstack([wander_db, activity]).T.astype(np.float32)
        gains = np.exp(sparse_product(self._to_nepers, causes))
        step = max(1, min(_CHUNK_SAMPLES, _CHUNK_VALUES // len(gains)) // self._tick_samples)
        drive = [
            self._broadband.draw(gains[:, at : at + step], self._tick_samples)
            for at in range(0, n_ticks, step)
        ]
        volts = self._power_law.process_in_place(np.ascontiguousarray(np.hstack(drive).T))

        # Rhythms are slow, so one value a tick drives them.
        gains = np.exp(self._rhythm_nepers * activity.sum(axis=1, dtype=np.float32))
        held = np.repeat(self._rhythmic.draw(gains, 1).T, self._tick_samples, axis=0)
        for rhythm in self._rhythms:
            volts += rhythm.process(held)
        self._mains.add_to(volts)
        return volts


class _Layer:
    """Independent white sources, and the electrodes' view of them."""

    def __init__(self, field: LeadField, noise: CellNoise, size_v: float) -> None:
        self.positions_mm = field.positions_mm
        self._weights_v, self._noise = field.weights * size_v, noise

    def scale_sources(self, factors: Floats) -> None:
        self._weights_v.data *= factors[self._weights_v.indices].astype(np.float32)

    def seen_db(self, rises_db: Floats) -> Floats:
        """Return each electrode's rise in power, for each row of the sources' rises."""
        powers = self._weights_v.astype(np.float64).power(2)
        at_rest = powers @ np.ones(powers.shape[1])
        return 10 * np.log10((powers @ 10 ** (rises_db.T / 10)).T / at_rest)

    def draw(self, gains: Floats, n_samples: int) -> Floats:
        """Return (n_electrodes, n) values, `n_samples` of them for each column of the gains."""
        values = self._noise.draw(gains.shape[1] * n_samples)
        _scale_runs(values, np.ascontiguousarray(gains), n_samples)
        return sparse_product(self._weights_v, values)


@kernel
def _scale_runs(values: Floats, gains: Floats, n_samples: int) -> None:
    for row in range(len(gains)):
        at = np.uint64(0)
        for gain in gains[row]:
            for _ in range(n_samples):
                values[row, at] *= gain
                at += np.uint64(1)


def patches_db(points_mm: Floats, n_gestures: int, seed: int) -> Floats:
    """Return (n_gestures, n_points) rises of the sources: Gaussian patches on a ring, in order."""
    rng = random_stream(seed, "sheet", "patches")
    middle_mm = rng.uniform(-_OFFSET_MM, _OFFSET_MM, 2)
    angles = rng.uniform(0, 2 * math.pi) + 2 * math.pi * np.arange(n_gestures) / n_gestures
    centres_mm = middle_mm + _PATCH_RING_MM * np.column_stack([np.cos(angles), np.sin(angles)])
    shapes = np.exp(-cdist(centres_mm, points_mm, "sqeuclidean") / (2 * _PATCH_SIGMA_MM**2))
    shapes[shapes < 1e-6] = 0  # Subnormal products are slow.
    return rng.uniform(*_PATCH_PEAK_DB, (n_gestures, 1)) * shapes


def check_geometry(
    positions_mm: Floats, electrode_diameter_mm: float, depth_mm: float | str
) -> tuple[float, float]:
    """Refuse a geometry that cannot exist or be simulated. Return its diameter and depth in mm."""
    if isinstance(depth_mm, str):
        require_choice("depth_mm", depth_mm, DEPTHS_MM)
        depth_mm = DEPTHS_MM[depth_mm]
    depth_mm = require_number("depth_mm", depth_mm, minimum=_MIN_DEPTH_MM, maximum=_MAX_DEPTH_MM)
    diameter_mm = require_number(
        "electrode_diameter_mm", electrode_diameter_mm, minimum=0, maximum=_MAX_DIAMETER_MM
    )
    if np.ptp(positions_mm[:, 2:], axis=0).any():
        raise UserError("The sheet is flat, and positions_mm differ in z. Give x and y alone.")
    if abs(positions_mm[:, :2]).max() > _MAX_POSITION_MM:
        raise UserError(
            f"An electrode lies over {_MAX_POSITION_MM / 1e3:g} m from the hand area. Give "
            "pitch_mm and positions_mm in millimetres."
        )
    gap_mm = KDTree(positions_mm).query(positions_mm, k=[2])[0].min()
    if gap_mm == 0:
        raise UserError("Two electrodes overlap: positions_mm holds one place twice. Remove one.")
    if diameter_mm > gap_mm * (1 + 1e-9):
        raise UserError(
            f"electrode_diameter_mm is {diameter_mm:g}, so contacts {gap_mm:g} mm apart overlap. "
            "Make them smaller, or pitch_mm wider."
        )
    return diameter_mm, depth_mm
