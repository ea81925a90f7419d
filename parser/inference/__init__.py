"""From sentences to scored trees."""
