# FORWARD
from .base import Precoder  # noqa
from .calling import run  # noqa
from .catalog import PRECODERS, check_keywords, is_users_own, known_name, option_names  # noqa
from .catalog import options_in, own_function, precoder, seeks_sum_rate  # noqa
from .custom import Custom

Checked = Precoder | Custom


def for_link(given, modulation, rate_weights=None, *, metric="ber", **options):  # type: ignore
    return precoder(given, **options).fitted(metric, modulation, rate_weights)
