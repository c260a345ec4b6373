"""The `pasa` command: one module for each subcommand."""
