# @package _global_
# A real site: its battery stops at its limits, forecasts come from its past, and the result is the
# bill of one unbroken run on the last days. See docs/own-data.md.
defaults:
  - override /tariff: spot  # the prices as given; a site file's own tariff goes over this
  - override /policy: farsighted

microgrid:
  plant: protected
forecast:
  kind: learned
expert:
  horizon: null  # a day
dataset:
  n_train: null  # weeks; null takes all
  n_validation: null
  split:
    by_date: true
evaluation:
  references: [expert, bound]
