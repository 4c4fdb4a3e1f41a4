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
  by_date: false  # true, or either date below: test on one unbroken period instead
  test_from: null  # its first day; null leaves the last quarter of the days
  test_until: null  # the day after its last; null runs to the end
