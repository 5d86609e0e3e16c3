from .api.array import study_array as study_array
from .api.result import Result as Result
from .api.stored import read_results as read_results
from .api.sweep import sweep_noise as sweep_noise
from .core.errors import UserError as UserError
from .core.protocols import Stage as Stage
from .core.recording import Event as Event, Recording as Recording
from .core.targets import Targets as Targets
from .evaluation.virtual_array import virtual_array as virtual_array
from .features.band_power import BandPower as BandPower
from .features.morlet import MorletPower as MorletPower
from .features.pipeline import PowerFeatures as PowerFeatures
from .hybrid.planting import plant_response as plant_response, read_planted as read_planted
from .io.conversion import as_recording as as_recording
from .io.export import write_recording as write_recording
from .io.gripforce import load_gripforce as load_gripforce
from .io.reader import read_recording as read_recording
from .io.v1_orientation import load_v1_orientation as load_v1_orientation
from .simulation.cortex import SimulatedCortex as SimulatedCortex
from .simulation.grid import grid_positions as grid_positions
from .simulation.movement import simulate_movement as simulate_movement
from .simulation.session import simulate_session as simulate_session
from .simulation.sheet import CorticalSheet as CorticalSheet
from .sweep.added_stressors import (
    AddedCorrelatedNoise as AddedCorrelatedNoise,
    AddedFlickerNoise as AddedFlickerNoise,
    AddedMains as AddedMains,
    AddedWhiteNoise as AddedWhiteNoise,
)
from .sweep.fault_stressors import (
    ConverterBits as ConverterBits,
    DeadChannels as DeadChannels,
    LostPackets as LostPackets,
)
from .tasks.detect import DetectTask as DetectTask
from .tasks.gestures import GestureTask as GestureTask
from .tasks.track import TrackTask as TrackTask
