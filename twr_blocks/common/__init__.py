"""What every layer uses: arrays, checks of arguments, warnings, and text in and out."""
