"""Sweeps over SNR, their statistics, result files, channel files and plots."""
