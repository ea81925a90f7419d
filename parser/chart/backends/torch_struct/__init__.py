"""The charts through torch-struct."""
