"""Models that switch between regimes."""
