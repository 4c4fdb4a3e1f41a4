days: test  # or validation, for tuning
n_scenarios: 120  # each test day of a year at least once; null takes every day and charge
# Compared beside the policy, the expert and idle. The teacher is left out where it is the expert.
references: [rules, teacher, bound]
# Runs of consecutive days with the state carried over, which head the report.
consecutive_runs: auto  # as many as fit into n_scenarios days; null takes all
stress_scenarios: 0  # scenarios for each row of the stress table; null takes all
start_charge_kwh: null  # of the test period, in a split by date; null is half full
inverter_miss_mean_kw: 0  # how far the grid's power lies above what the inverter aims at
inverter_miss_std_kw: 0  # and the standard deviation of that, from step to step
deploy: best  # of a site's candidates, by their bills before the test; or trained, whatever its bill
