# The band-passed signal itself, in µV, for decoders that work on covariances or waveforms.
_target_: bci.PowerFeatures
method: signal
