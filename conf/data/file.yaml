# Your own recording.
_target_: bci.read_recording
path: null
