"""The core of ecog-bci. Only the names in `__all__` are public; submodules may change."""

from typing import TYPE_CHECKING

from bci._lazy import lazy_exports

if TYPE_CHECKING:
    from bci.errors import UserError
    from bci.evaluation.added_stressors import (
        AddedCorrelatedNoise,
        AddedFlickerNoise,
        AddedMains,
        AddedWhiteNoise,
    )
    from bci.evaluation.detect import DetectTask
    from bci.evaluation.fault_stressors import ConverterBits, DeadChannels, LostPackets
    from bci.evaluation.gestures import GestureTask
    from bci.evaluation.sweep import sweep_noise
    from bci.features.band_power import BandPower
    from bci.features.morlet import MorletPower
    from bci.features.pipeline import PowerFeatures
    from bci.io.export import write_recording
    from bci.io.gripforce import load_gripforce
    from bci.io.reader import read_recording
    from bci.io.results import read_results
    from bci.protocols import Stage
    from bci.recording import Event, Recording
    from bci.simulation.cortex import SimulatedCortex
    from bci.simulation.grid import grid_positions
    from bci.simulation.session import simulate_session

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
        "AddedCorrelatedNoise": "evaluation.added_stressors",
        "AddedFlickerNoise": "evaluation.added_stressors",
        "AddedMains": "evaluation.added_stressors",
        "AddedWhiteNoise": "evaluation.added_stressors",
        "BandPower": "features.band_power",
        "ConverterBits": "evaluation.fault_stressors",
        "DeadChannels": "evaluation.fault_stressors",
        "DetectTask": "evaluation.detect",
        "Event": "recording",
        "GestureTask": "evaluation.gestures",
        "LostPackets": "evaluation.fault_stressors",
        "MorletPower": "features.morlet",
        "PowerFeatures": "features.pipeline",
        "Recording": "recording",
        "SimulatedCortex": "simulation.cortex",
        "Stage": "protocols",
        "UserError": "errors",
        "grid_positions": "simulation.grid",
        "load_gripforce": "io.gripforce",
        "read_recording": "io.reader",
        "read_results": "io.results",
        "simulate_session": "simulation.session",
        "sweep_noise": "evaluation.sweep",
        "write_recording": "io.export",
    },
)
