# FORWARD
from .score import address_of as address_of
from .score import log_errors as log_errors
from .score import log_errors_by_curve as log_errors_by_curve
from .score import log_mse as log_mse
from .score import log_rate as log_rate
