"""The paper's orders of convergence and bounds on the error."""
