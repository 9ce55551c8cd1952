"""From the columns that text files offer to one recording in SI units."""
