"""How accurate the estimates and the jump flags are: the figures of docs/accuracy.md."""
