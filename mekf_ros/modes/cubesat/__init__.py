"""Spacecraft mode for raw MEMS sensors, which it calibrates in flight."""
