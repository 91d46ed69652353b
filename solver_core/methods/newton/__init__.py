"""Newton methods on a reformulation of the complementarity conditions."""
