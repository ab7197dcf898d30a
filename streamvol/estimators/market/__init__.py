"""Many symbols together: closed spans, their correlations, the risk of a book, and common jumps."""
