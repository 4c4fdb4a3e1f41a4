"""Load, renewable power and prices: profiles, tariffs, the split, scenarios and forecasts."""
