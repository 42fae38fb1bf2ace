# FORWARD
from ..folder import CSV_NAME, JSON_NAME  # noqa
