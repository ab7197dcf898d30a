"""The daemon: sources -> intake -> ledger (engine and store) -> outlet, with a view for the dashboard."""
