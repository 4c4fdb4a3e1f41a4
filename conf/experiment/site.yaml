# @package _global_
# A real site: its battery stops at its limits, forecasts come from its past, and the result is the
# bill of one unbroken run on the last days. See docs/own-data.md.
defaults:
  - override /tariff: spot  # the prices as given; a site file's own tariff goes over this
  - override /policy: site
  - override /trainer: site

microgrid:
  plant: protected
tariff:
  sell_discount: 1.0  # export earns nothing, unless the profile or the site file says so
forecast:
  kind: learned
expert:
  horizon: null  # a day
  gap: 1.0e-3
  time_limit_seconds: null  # so that no result depends on the machine
  hand_over: false  # take the best plan that a short search finds
dataset:
  n_train: null  # weeks; null takes all
  n_validation: null
  split:
    by_date: true
evaluation:
  references: [expert, stochastic_expert, bound]
