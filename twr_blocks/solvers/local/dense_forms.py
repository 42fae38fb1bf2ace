# FORWARD
from .conditions import DenseForms as DenseForms
from .conditions import Weights as Weights
from .conditions import dense_forms as dense_forms
from .conditions import solve_each as solve_each
