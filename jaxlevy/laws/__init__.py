"""The verbs for the law of X_t: by Fourier inversion where X has a transform, and otherwise on graded chains."""
