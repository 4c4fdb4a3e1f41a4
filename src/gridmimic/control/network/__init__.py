"""The neural network, as kernels run it."""
