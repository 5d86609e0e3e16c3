"""The core of ecog-bci. Only the names in `__all__` are public; submodules may change."""

from typing import TYPE_CHECKING

from bci._lazy import lazy_exports

if TYPE_CHECKING:
    from bci.core.errors import UserError
    from bci.core.protocols import Stage
    from bci.core.recording import Event, Recording
    from bci.features.band_power import BandPower
    from bci.features.morlet import MorletPower
    from bci.features.pipeline import PowerFeatures
    from bci.io.export import write_recording
    from bci.io.gripforce import load_gripforce
    from bci.io.reader import read_recording
    from bci.io.results import read_results
    from bci.simulation.cortex import SimulatedCortex
    from bci.simulation.grid import grid_positions
    from bci.simulation.session import simulate_session
    from bci.sweep.added_stressors import (
        AddedCorrelatedNoise,
        AddedFlickerNoise,
        AddedMains,
        AddedWhiteNoise,
    )
    from bci.sweep.fault_stressors import ConverterBits, DeadChannels, LostPackets
    from bci.sweep.run import sweep_noise
    from bci.tasks.detect import DetectTask
    from bci.tasks.gestures import GestureTask

__all__ = [
    "AddedCorrelatedNoise",
    "AddedFlickerNoise",
    "AddedMains",
    "AddedWhiteNoise",
    "BandPower",
    "ConverterBits",
    "DeadChannels",
    "DetectTask",
    "Event",
    "GestureTask",
    "LostPackets",
    "MorletPower",
    "PowerFeatures",
    "Recording",
    "SimulatedCortex",
    "Stage",
    "UserError",
    "grid_positions",
    "load_gripforce",
    "read_recording",
    "read_results",
    "simulate_session",
    "sweep_noise",
    "write_recording",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "AddedCorrelatedNoise": "sweep.added_stressors",
        "AddedFlickerNoise": "sweep.added_stressors",
        "AddedMains": "sweep.added_stressors",
        "AddedWhiteNoise": "sweep.added_stressors",
        "BandPower": "features.band_power",
        "ConverterBits": "sweep.fault_stressors",
        "DeadChannels": "sweep.fault_stressors",
        "DetectTask": "tasks.detect",
        "Event": "core.recording",
        "GestureTask": "tasks.gestures",
        "LostPackets": "sweep.fault_stressors",
        "MorletPower": "features.morlet",
        "PowerFeatures": "features.pipeline",
        "Recording": "core.recording",
        "SimulatedCortex": "simulation.cortex",
        "Stage": "core.protocols",
        "UserError": "core.errors",
        "grid_positions": "simulation.grid",
        "load_gripforce": "io.gripforce",
        "read_recording": "io.reader",
        "read_results": "io.results",
        "simulate_session": "simulation.session",
        "sweep_noise": "sweep.run",
        "write_recording": "io.export",
    },
)
