# The paper's sizes, with fuel cheap enough that the generators run, and a limit on battery power.
# A file of your own has the same form: gridmimic run microgrid=path/to/site.yaml
n_generators: 3
generators:
  - {min_kw: 200, max_kw: 2000, ramp_kw: 300, fuel_linear: 0.024, fuel_quadratic: 0.000864, running_cost: 7, start_cost: 5, stop_cost: 5}
  - {min_kw: 210, max_kw: 2100, ramp_kw: 315, fuel_linear: 0.048, fuel_quadratic: 0.000648, running_cost: 12.5, start_cost: 4, stop_cost: 4}
  - {min_kw: 230, max_kw: 2300, ramp_kw: 345, fuel_linear: 0.036, fuel_quadratic: 0.000173, running_cost: 9, start_cost: 5.5, stop_cost: 5.5}
  - {min_kw: 220, max_kw: 2200, ramp_kw: 330, fuel_linear: 0.030, fuel_quadratic: 0.000346, running_cost: 10, start_cost: 4.5, stop_cost: 4.5}
  - {min_kw: 190, max_kw: 1900, ramp_kw: 285, fuel_linear: 0.042, fuel_quadratic: 0.000545, running_cost: 11, start_cost: 3.5, stop_cost: 3.5}
battery:
  min_kwh: 120
  max_kwh: 1350
  max_power_kw: 600
  charge_efficiency: 0.9
  discharge_efficiency: 0.9
  self_discharge_kw: 0.5
  wear_cost: 0.005
grid:
  max_power_kw: 15000
curtailment:
  max_fraction: 0.2
  penalty: 1.5
safety:
  kind: band
  load_error_kw: 80
  renewable_error_kw: 80
  load_kw: [1200, 4400]
  renewable_kw: [0, 2500]
