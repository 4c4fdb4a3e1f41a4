"""The default solver: prices split the problem into small dynamic programs. See docs/solver.md."""
