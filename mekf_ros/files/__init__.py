"""Text, YAML, and outputs that are written whole or not at all."""
