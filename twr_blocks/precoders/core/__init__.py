"""What all precoders share: the call, its size limits, and the evaluation of its result."""
