# What every command on LSL shares.
lsl:
  name: bci
  scope: machine  # Discovery stays on loopback; `network` leaves it to the lab's lsl_api.cfg.
