"""Local methods, which turn a relaxed solution or any other start into a good vector.

``rounding`` draws candidates and picks among them. ``ascent`` climbs a ``score``: ``polish`` runs
it on a ``Problem``, and ``joint_ascent`` on a matrix and vectors together, which ``joint_point``
evaluates. ``conditions`` are those of an optimum, for the gradients through one.
"""
