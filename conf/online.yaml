# Decode an LSL stream into probabilities and commands
#
# Usage: bci online model=FILE lsl.name=NAME [key=value ...]
#
#   lsl.scope=machine|network   lsl.timeout_s=10   lsl.source_id=ID
#   lsl.unit=uV  lsl.scale=1    where the stream's unit is missing or wrong
#   lsl.resample=true           for a stream faster than the model
#   lsl.output=STEM             publishes STEM-probabilities and STEM-commands
#   commands.threshold=0.8  commands.dwell_s=0.3  commands.refractory_s=1.5
#   adapt.drift_s=60            running normalisation
#   adapt.supervised=true       refit from the cues on lsl.markers
#   page.enabled=true  page.port=0      the live page; 0 takes a free port
#   record=true  duration_s=60          recording.xdf; default: until Ctrl-C
#   trust=[my.Decoder]          load a decoder class of your own
#
# It needs a stream: run `bci stream data.run=1` in another terminal, then
# `bci online model=trained`. The example makes that model.
#
# Example:
#   bci train data.n_trials=16 out=trained

defaults:
  - _run
  - _lsl
  - _decoding
  - _self_

lsl:
  markers: null

record: true
duration_s: null
