"""What an optimising precoder optimises: the least SINR, the power, or one of the ``criteria``."""
