# A scenario is a day and a starting charge. A limit spreads over days first; null takes all.
n_train: 428
n_validation: 38
# null follows the battery's range: 100, 500, 700 and 900 kWh on the built-in microgrids.
start_charges_kwh: null
seed: 0  # of the noise on the demonstrated actions
split:
  last_train_day: 21  # later days of each month test
  validation_fraction: 0.15  # of the other days
  short_test_fraction: 0.3  # with under three months of data, this last share of the days tests
