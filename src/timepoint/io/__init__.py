"""Other people's files: a reader for each format, folders, and the archive."""
