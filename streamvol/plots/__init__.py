"""Pictures of results. Only this package imports matplotlib, and it never needs a display."""
