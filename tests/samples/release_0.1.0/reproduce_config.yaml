defaults: [_run, _self_]
seed: 0
out: reproduce
frontends:
- wireless
