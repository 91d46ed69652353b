"""The five published methods, and their safeguards."""
