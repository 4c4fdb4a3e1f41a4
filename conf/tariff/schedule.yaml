# A contract's prices by month, day and clock time. These are made up; docs/model.md has the keys.
kind: schedule
rates:
  - {buy: 0.30, days: [weekdays], hours: [7, 22]}
  - {buy: 0.15, days: [weekdays], hours: [22, 7]}
  - {buy: 0.15, days: [weekend, holiday]}
  - {sell: 0.05}
holidays: []
