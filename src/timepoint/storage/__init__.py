"""Our own files: atomic writes, versioned containers and the shipped configs."""
