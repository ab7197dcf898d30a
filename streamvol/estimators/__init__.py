"""One instrument or one pair: live, in hindsight, and by the paper's formulas."""
