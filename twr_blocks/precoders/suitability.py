# FORWARD
from .calling import check_downlink, warn_of_other_modulation, warn_of_unseen_downlink  # noqa
