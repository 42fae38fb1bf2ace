"""``python -m twr_blocks`` is the ``twr`` command."""

from .cli import main

if __name__ == "__main__":
    main()
