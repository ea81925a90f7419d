"""Trees as the spans, rules or actions that a model predicts."""
