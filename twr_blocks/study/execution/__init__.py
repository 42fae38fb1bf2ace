"""Which batch runs next, where it runs, and the progress bar."""
