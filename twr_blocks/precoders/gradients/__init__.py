"""Gradients of a loss through a design, in NumPy. docs/explanation/gradients.md derives them.

``differentiable`` makes the designs and takes their gradients. ``adjoints`` finds how a design
gives way to the loss, and ``chain`` turns that into gradients in the channels. For a criterion,
they rest on its ``optimum``, and that on Newton's method in ``stationary``.

The gradient in a complex array is that in its real part, plus j times that in its imaginary part.
"""
