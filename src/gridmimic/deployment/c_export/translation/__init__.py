"""Kernels from Python to C99. What is known at export is worked out, and the rest becomes code."""
