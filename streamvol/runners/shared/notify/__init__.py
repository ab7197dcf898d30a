"""Tell people of alerts, through Apprise. Any runner may use this: it needs no event loop."""
