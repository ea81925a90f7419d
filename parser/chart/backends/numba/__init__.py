"""The charts on compiled CPU kernels."""
