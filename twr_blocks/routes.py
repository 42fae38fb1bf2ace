# FORWARD
from .system import Routes, all_streams, count_users  # noqa
from .system import checked_routing as checked  # noqa
from .system import routing_in_words as in_words  # noqa
