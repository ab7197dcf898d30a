"""A broker inside this process, for when there is none to name."""
