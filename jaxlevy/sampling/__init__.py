"""Random draws and paths, of chains and of processes."""
