# @package _global_
# For `bci sweep`: every front end's yield over 20 simulated copies.
sweep:
  copies: 20
