"""From a request that has been read to its response: a solve, a sweep or a check."""
