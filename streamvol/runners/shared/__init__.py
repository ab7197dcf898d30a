"""What several runners need."""
