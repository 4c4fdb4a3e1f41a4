"""Holding a live stream against physics and its own past, in kernels that Python and C share."""
