# Look at a recording, and get the command to run next
#
# Usage: bci inspect data.path=FILE [key=value ...]
#
#   data.path=FILE|BIDS_FOLDER|'run*.edf'  data.subject=NAME
#   data.unit=uV  data.rate_hz=1000        for a file that states none
#   data.scale=1e-6                        corrects the file's unit
#   data.channels='G*'  data.exclude=[G7]  default: the good brain channels
#   data.labels=CHANNEL|STREAM|COLUMN      default: the file's annotations
#   data.events=events.csv                 onset, duration and label
#   data.variable=NAME  data.stream=NAME   the signal among several
#   data.axes=[trials,channels,times]      for cut trials that leave it open,
#   data.start_s=-0.5                      and their start from the event
#   data=gestures|gripforce|...            any other source
#   features.band_hz=[70,125]  out=DIR
#
# Example:
#   bci inspect data=gestures data.n_trials=12

defaults:
  - _run
  - features: band_power
  - decoder: null  # Unused, but accepted as in the other commands.
  - task: null
  - data: file
  - _self_
