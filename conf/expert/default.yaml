horizon: 12  # steps; null is a day
solver: structured  # or highs, scip, gurobi
gap: 1.0e-4  # relative optimality gap
time_limit_seconds: 60  # for each solve; null for none
hand_over: true  # false: keep the structured solver's plan even if it is not proven
