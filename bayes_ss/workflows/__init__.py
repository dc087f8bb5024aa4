"""Tasks built from whole models."""
