"""Robot mode: gravity, rest, magnetometer and sun as sources for the one filter."""
