"""The controller as C99. `sources/` is written by hand, and the modules here write the rest."""
