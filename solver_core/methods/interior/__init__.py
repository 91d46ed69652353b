"""Methods whose iterates stay strictly within the bounds."""
