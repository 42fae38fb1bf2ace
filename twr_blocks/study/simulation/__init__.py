"""One batch through the built-in link: its random numbers, its computed BER, and its sums."""
