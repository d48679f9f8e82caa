"""Images to features, matches, tracks and depth."""
