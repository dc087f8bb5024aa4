"""The components. Each states its parameters and its block of the system matrices once."""
