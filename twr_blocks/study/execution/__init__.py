"""The execution of a sweep: which batch runs next, where it runs, and the progress bar."""
