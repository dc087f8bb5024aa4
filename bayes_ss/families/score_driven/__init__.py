"""Score-driven models: each observation moves the law of the next along its own score."""
