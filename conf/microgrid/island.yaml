# A made-up island, sized for the synthetic year: three diesel sets, a battery and no grid.
#   gridmimic run experiment=site microgrid=island data.step_minutes=60
plant: protected
battery:
  min_kwh: 400
  max_kwh: 6000
  max_power_kw: 3000
  charge_efficiency: 0.94
  discharge_efficiency: 0.94
  self_discharge_kw: 1
  wear_cost: 0.015
grid:
  max_power_kw: 0
unserved_penalty: 4
generators:
  - {min_kw: 300, max_kw: 1000, ramp_kw: 1000, fuel_linear: 0.27, fuel_quadratic: 0, running_cost: 70, start_cost: 30, stop_cost: 0, min_up_hours: 2, min_down_hours: 1}
  - {min_kw: 500, max_kw: 1600, ramp_kw: 1600, fuel_linear: 0.25, fuel_quadratic: 0, running_cost: 110, start_cost: 55, stop_cost: 0, min_up_hours: 3, min_down_hours: 2}
  - {min_kw: 700, max_kw: 2200, ramp_kw: 2200, fuel_linear: 0.24, fuel_quadratic: 0, running_cost: 150, start_cost: 80, stop_cost: 0, min_up_hours: 4, min_down_hours: 2}
