"""Calibration files, as each tool writes them."""
