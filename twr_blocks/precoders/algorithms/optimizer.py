# FORWARD
from ..optimizer import SearchOptions as Optimizer  # noqa


def objective_of(precoder, system):  # type: ignore
    return precoder.objective(system)
