# Your own recording. The keys are the arguments of bci.read_recording.
_target_: bci.read_recording
path: null
