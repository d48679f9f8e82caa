"""The `superpoint` command."""
