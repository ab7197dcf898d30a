"""The HTTP side of the daemon: the page, the JSON API, the event stream, health and metrics."""
