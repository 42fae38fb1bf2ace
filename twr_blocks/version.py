"""The release's number, which result files record."""

__version__ = "0.6.0"
