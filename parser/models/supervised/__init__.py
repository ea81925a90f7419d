"""Models that learn from trees."""
