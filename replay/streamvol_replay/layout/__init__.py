"""Which column of a table holds what: general rules, and what vendors add to them."""
