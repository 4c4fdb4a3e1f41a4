"""Controllers that an operator could write by hand."""
