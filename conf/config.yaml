# docs/configuration.md describes every key. `gridmimic run --cfg job` prints them all.
defaults:
  - _self_
  - data: synthetic
  - tariff: blocks
  - microgrid: default
  - expert: default
  - dataset: default
  - policy: farsighted
  - trainer: default
  - evaluation: default
  - sweep: null
  - experiment: null
  # A site file's keys win over the presets above.
  - optional hydra/site_file: ${oc.select:microgrid,none}
  - override hydra/help: gridmimic
  - override hydra/job_logging: none

seed: 0  # of the training; the data, the demonstrations and the forecasts have their own
n_workers: null  # processes that simulate; null shares out the cores
output_dir: outputs/${now:%Y-%m-%d/%H-%M-%S-%f}
cache_dir: data/cache

microgrid:
  n_generators: null  # use the first so many; null uses all
  step_hours: null  # null follows the data; a number refuses data at another step
  plant: paper  # or protected, whose battery stops at its limits; the keys below need that
  inverter: set_point  # or band: it runs the battery at a power, and keeps the grid in a range
  unserved_penalty: null  # per kWh; null is well above every price and fuel cost
  battery:
    max_charge_kw: null  # null follows max_power_kw, here and in the next two
    max_discharge_kw: null
    reserve_kwh: 0  # the charge below it is only for load that would go unserved
  grid:
    max_export_kw: null

tariff:
  peak:  # a monthly charge on the mean of the n_days highest daily peaks of import
    n_days: 1
    price_per_kw: null  # this, or the tiers, or neither
    tiers: null  # [[up_to_kw, fee], ...]
  # docs/contracts.md describes these, with examples.
  demand: []  # any number of demand charges, each with its own months, days and hours
  interval_minutes: null  # over which they take a mean; null is the data's step
  metering: null  # net_billing (default) or net_metering
  fixed: {per_month: 0, per_day: 0, per_year: 0}
  minimum: {per_month: 0, per_day: 0, per_year: 0}
  billing_day: 1  # on which a billing month starts
  timezone: null  # the tariff's clock, as Europe/Oslo or UTC+10; null is the site's
  currency: null

# null takes the value in the microgrid file's own `safety` section, or else the default.
safety:
  kind: null  # band (default) or range
  projection: null  # grid_first (default) or nearest
  alpha: null  # default 0.1
  load_error_kw: null  # band; the default follows the battery's size
  renewable_error_kw: null
  load_kw: null  # range: [minimum, maximum]
  renewable_kw: null

forecast:
  kind: noise  # the truth plus noise; or naive, learned, supplied
  present: false  # true: a step's load and renewable power are measured before it is decided
  inputs: []  # columns that are known ahead, such as a weather forecast; a measured one leaks
  blend: true  # false takes supplied forecasts as they are
  load_error_kw: null  # uniform noise of at most this much; null follows the safety band
  renewable_error_kw: null
  seed: 0

retrain:  # start from a deployed policy, and compare with it; see docs/retraining.md
  policy: null  # its folder, or its run's
  model: null  # or a name in MLflow's registry, whose alias moves to a better policy
  alias: champion
  trained_until: null  # its last day of training, if it is too old to say

tracking:
  uri: sqlite:///mlflow.db  # MLFLOW_TRACKING_URI overrides this
  experiment: gridmimic
  run_name: null  # null names a run after its overrides

hydra:
  # A run makes its own folder, and only once its settings have been checked.
  run:
    dir: .
  output_subdir: null
  sweep:
    dir: ${output_dir}
    subdir: ${hydra.job.num}
  job:
    name: gridmimic
  # Progress goes to standard error, without the libraries' chatter.
  hydra_logging:
    formatters:
      simple:
        format: "%(message)s"
    handlers:
      console:
        stream: ext://sys.stderr
    root:
      level: WARNING
    loggers:
      gridmimic: {level: INFO}
      hydra: {level: INFO}
      hydra_plugins: {level: INFO}
