"""Gradients of a loss through a design, in NumPy. docs/explanation/gradients.md derives them.

``differentiable`` makes the designs and takes their gradients, by the ``adjoints`` of a design. For
a criterion, those rest on its ``optimum``.

The gradient in a complex array is that in its real part, plus j times that in its imaginary part.
"""
