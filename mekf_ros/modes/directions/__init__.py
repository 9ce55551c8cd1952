"""The update from unit vectors, and its recovery: for spacecraft and alignment alike."""
