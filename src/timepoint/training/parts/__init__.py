"""What the modules, the data modules and the callbacks are built from."""
