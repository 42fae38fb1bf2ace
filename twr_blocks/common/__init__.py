"""The helpers of every layer: arrays, checks of arguments, warnings, and text in and out."""

from .arrays import (
    Array,
    OnArrays,
    Operations,
    Values,
    adjoint,
    as_tuples,
    diagonal_matrix,
    energy,
    put,
    ratio,
    real_inner,
    take,
    triangle,
)
from .checks import ArgumentError, Described, NotGiven
from .warning import warn
