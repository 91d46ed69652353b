"""Durable jobs: the store, the runner that works them off, and the queue as the routes see it."""
