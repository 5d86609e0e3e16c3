# Write any source, through any front end, for other tools
#
# Usage: bci export [key=value ...]
#
#   data=gestures|fingers|gripforce|file   or your own: data=file data.path=FILE
#   frontend=igzo_afe                      default: none; frontend.KEY=VALUE
#   format=brainvision|edf|fif|bids|nwb    default: by the ending of path
#   format=npz|fif                         for cut trials
#   path=FILE                              a folder for bids; default: in out
#   subject=p1  task_label=gestures        labels in BIDS and NWB
#   overwrite=true  seed=0  out=DIR
#
# Events and electrode positions go with the signal, and simulated data stays
# marked as simulated.
#
# Example:
#   bci export data.n_trials=12 frontend=igzo_afe format=edf

defaults:
  - _run
  - decoder: null  # Unused, but accepted as in the other commands.
  - task: null
  - data: gestures
  - frontend: null
  - _self_

format: null
path: null
subject: "01"
task_label: ecog
overwrite: false
