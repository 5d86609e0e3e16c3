format_version: 1
_target_: frontends.Datasheet
noise_nv_rthz: 200
flicker_corner_hz: 95
noise_position: before_filters
band_hz: [0.5, 400]
lowpass_order: 2
range_vpp: 0.01
bits: 16
rate_hz: 2000
power_w: 4e-6
area_mm2: 0.05
supply_v: 1.2
