# FORWARD
from .warning import collected as held_back  # noqa
from .warning import warn as _warn

NOTHING_TO_BE_ROBUST_TO = (
    "robust=True has no effect here, since the channels are known perfectly; give the link a "
    "pilot_power or a csi_correlation below 1, or give the precoder's call an err_var"
)


def warn(message: str, once_for: object = None) -> None:
    _warn(message)
