"""What each kind of model is trained on and judged by."""
