"""Kernels that replace NumPy for the systems in ``scope``.

For one draw, the general path takes twenty times as long as the solver itself.
"""
