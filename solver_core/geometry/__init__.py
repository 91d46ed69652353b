"""The geometry of X: whether it is convex, and the sets onto which a projection has a closed form."""
