"""The subcommands. Nothing heavy is imported at the top of these modules."""
