# FORWARD
from .adjoints import Adjoint, Terms, link_gradients  # noqa
