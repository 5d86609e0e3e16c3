# A chip of your own. Set noise_nv_rthz or noise_csv; docs/own-chip.md lists the other keys.
_target_: frontends.Datasheet
noise_nv_rthz: null
