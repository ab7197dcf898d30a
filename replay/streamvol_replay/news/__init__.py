"""Calendars of releases, read with the formats and times of tick files."""
