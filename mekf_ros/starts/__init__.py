"""First guesses, from which a linearised filter can go on."""
