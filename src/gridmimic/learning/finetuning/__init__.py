"""Lowering the policy's own cost in closed loop, by two ways to find its gradient."""
