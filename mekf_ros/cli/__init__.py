"""The `mekf` command: one file for each subcommand."""
