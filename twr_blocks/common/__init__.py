"""The helpers of every layer: arrays, checks of arguments, warnings, and text in and out."""
