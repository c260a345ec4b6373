"""Adapters that put a marker into an inference engine."""
