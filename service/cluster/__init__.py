"""Several machines as one service: the job store in Redis, and workers that Celery wakes."""
