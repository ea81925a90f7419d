"""One file a model, and their saving and loading."""
