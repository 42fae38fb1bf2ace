# FORWARD
from ..metric import user_ber as UserBER  # noqa
