"""The compact mixed-integer program, and the general solvers that take it."""
