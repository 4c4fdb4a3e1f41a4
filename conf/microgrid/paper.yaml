# The paper's microgrid. Its fuel is so dear that the generators never run.
defaults:
  - default
  - _self_

generators:
  - {min_kw: 200, max_kw: 2000, ramp_kw: 300, fuel_linear: 0.0048, fuel_quadratic: 0.864, running_cost: 7, start_cost: 50, stop_cost: 50}
  - {min_kw: 210, max_kw: 2100, ramp_kw: 315, fuel_linear: 0.0096, fuel_quadratic: 0.648, running_cost: 12.5, start_cost: 40, stop_cost: 40}
  - {min_kw: 230, max_kw: 2300, ramp_kw: 345, fuel_linear: 0.0072, fuel_quadratic: 0.173, running_cost: 9, start_cost: 55, stop_cost: 55}
  - {min_kw: 220, max_kw: 2200, ramp_kw: 330, fuel_linear: 0.0060, fuel_quadratic: 0.346, running_cost: 10, start_cost: 45, stop_cost: 45}
  - {min_kw: 190, max_kw: 1900, ramp_kw: 285, fuel_linear: 0.0084, fuel_quadratic: 0.545, running_cost: 11, start_cost: 35, stop_cost: 35}
battery:
  max_power_kw: null
safety:
  kind: range
