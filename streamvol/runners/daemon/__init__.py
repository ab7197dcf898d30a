"""The daemon: sources -> intake -> durable (engine and store) -> events, with a view for the dashboard."""
