"""Support for the compiled code. There is no optimisation here.

``compiler``, ``linking`` and ``cache`` turn functions into machine code. ``arrays`` makes small
matrices, ``simd`` and ``linalg`` multiply and factorise them, ``heap`` orders boxes, and
``threads`` spreads work so that Ctrl-C can stop it.

Arithmetic in place, ``a[:] = 1`` and the built-in ``sum`` and ``max`` cost no more than a loop.
Kernels avoid the rest: ``a[:] = b``, ``a[1:] *= 2`` and chains of array operations are slow to
compile, and at these sizes a new array takes longer to make than to fill.
"""
