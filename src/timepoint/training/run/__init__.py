"""A run from the command line: its configs, folder, checkpoints, logger, resuming and launchers."""
