"""Running a sweep. Each line may import those below it.

sweep          ``compare``, which puts the rest together
resume/        going on from what a folder holds
execution/     handing out batches, here or on workers
importance/    sampling the rare fades
user_models/   running a ``link=`` of a user's own
simulation/    one batch through the built-in link
config/        the checked settings
"""
