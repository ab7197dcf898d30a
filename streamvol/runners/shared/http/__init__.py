"""The HTTP server of the daemon and of a worker: its guards, health checks and metrics."""
