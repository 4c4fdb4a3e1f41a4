# A made-up business park, sized for the synthetic year: a time-of-use contract and a peak charge.
#   gridmimic run experiment=site microgrid=commercial data.step_minutes=30
plant: protected
battery:
  min_kwh: 200
  max_kwh: 4000
  max_power_kw: 1500
  charge_efficiency: 0.95
  discharge_efficiency: 0.95
  self_discharge_kw: 0.5
  wear_cost: 0.01
grid:
  max_power_kw: 5000
  max_export_kw: 500
tariff:
  kind: schedule
  rates:
    - {days: [weekdays], hours: [7, 21], buy: 0.22, sell: 0.05}
    - {days: [weekdays], hours: [21, 7], buy: 0.12, sell: 0.05}
    - {days: [weekend], buy: 0.12, sell: 0.05}
  peak:
    price_per_kw: 12
