"""Elementary and special functions, and the normal and Poisson laws."""
