"""Cameras and homographies."""
