"""The few reshapings that turn any table into one row for each time."""
