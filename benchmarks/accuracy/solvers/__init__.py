"""Reference prices from numpy and scipy alone.

The strike is 1 and x = log(spot). A solver returns three rows: the value at each x, and its first two derivatives in x.
Its `fine` chooses between two settings that share no grid or quadrature, so that their difference shows the error.
"""
