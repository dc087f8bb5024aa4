"""What a fitted model answers: tables, estimates and plots."""
