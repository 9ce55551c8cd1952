"""What wheels and GNSS velocity share: the state that both observe, and how far to trust them."""
