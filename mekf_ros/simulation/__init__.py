"""Seeded sensor data with truth: a tumbling spacecraft, a parked car, and robots."""
