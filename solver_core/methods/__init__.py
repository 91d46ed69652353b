"""The methods. Each yields steps, and none decides whether it has converged."""
