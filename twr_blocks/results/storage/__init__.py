"""The result folder: its formats, its lock, and writing whole files only."""
