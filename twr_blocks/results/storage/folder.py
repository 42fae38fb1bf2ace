# FORWARD
from ..folder import Folder, opened, saved_files  # noqa
