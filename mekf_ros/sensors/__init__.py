"""One file for each sensor, and the table of them."""
