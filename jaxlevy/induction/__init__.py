"""Claims, and backward induction through their dates."""
