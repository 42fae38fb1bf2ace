"""The steps of the optimising precoders, which serve any objective.

``optimizer`` chooses them: ``relay_step`` for the relay matrix and, with multi-antenna users,
``alternating`` (Algorithm 3), which adds ``beam_step`` and ``joint_step``.
"""
