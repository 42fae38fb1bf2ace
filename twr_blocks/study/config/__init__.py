"""The checked settings of a sweep: a ``plan`` for each of its ``cases``, and stopping ``rules``."""
