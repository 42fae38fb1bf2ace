"""Support for the compiled code. There is no optimisation here.

``compiler``, ``linking`` and ``cache`` turn functions into machine code. ``simd`` and ``linalg``
multiply and factorise small matrices, ``heap`` orders boxes, and ``threads`` spreads work so that
Ctrl-C can stop it.

Kernels spell out their loops, because NumPy's array expressions are slow both to compile and, at
these sizes, to run.
"""
