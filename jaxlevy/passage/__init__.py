"""First passage over levels that are watched continuously."""
