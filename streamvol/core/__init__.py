"""What every layer shares: events, inputs, calendars, tables and compiling."""
