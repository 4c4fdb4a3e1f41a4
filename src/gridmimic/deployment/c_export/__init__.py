"""The controller as C99. `sources/` is the code, and the modules here write its data."""
