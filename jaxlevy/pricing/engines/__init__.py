"""The ways to price a claim. `pricing/price.py` takes the first that has no objection."""
