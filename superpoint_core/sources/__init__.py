"""Frames from bags, videos, folders and data sets."""
