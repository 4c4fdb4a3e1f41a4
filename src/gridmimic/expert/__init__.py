"""The economic MPC that the network imitates: the program and its solvers."""
