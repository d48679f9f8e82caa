"""Metrics, protocols, benchmarks and their reports."""
