"""The numerical results of Mijatović, Vidmar and Jacka, recomputed from their definitions."""
