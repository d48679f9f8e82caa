"""Finds the robot's own body in the image, and masks it."""
