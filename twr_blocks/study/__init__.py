"""Sweeps. CONTRIBUTING.md follows one draw through them.

sweep                          ``compare``
planning, varying, review      from its arguments to an ``experiment`` for each case
given_channels                 the checks of channels that come as arrays
schedule, rules, workers       which batch runs when and where, and when a point ends
pipeline                       draw, estimate, design, send, tally
draws, sending, tallying       the pipeline's random numbers, its bits, and its sums
computed_ber, importance       error rates without counting, and far down the curves
user_link, trial               a user's own link in place of the pipeline, and its checks
user_model, user_tally         running its model, and counting what that returns
identity, growth, replay       what a folder knows of a sweep, and going on from there
"""
