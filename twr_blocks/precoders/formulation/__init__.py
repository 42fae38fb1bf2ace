"""The map from the channels to a solver's ``Problem``, and from its solution to a relay matrix."""

# ruff: noqa: F401
from .graded import Part, above_identity, parts, peaks, scaled_score
from .least_error import least_peak, mmse_matrix, mmse_start, unshifted
from .links import Links, dominant_beams, dominant_links, make_links, whitened
from .relay import RelayProblem, for_diagonal, formulate, formulate_multicast, holds_robust_optimum
from .sizes import check_dense_size, check_size, chunk_size, relay_unknowns
