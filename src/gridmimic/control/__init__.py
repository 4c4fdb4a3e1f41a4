"""The closed loop, and the controllers that run in it."""
