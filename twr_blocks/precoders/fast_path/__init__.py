"""Kernels for the systems in ``scope``. On one draw, NumPy takes 20 times as long as the solver."""
