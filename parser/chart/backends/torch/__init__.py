"""The charts in batched torch: the reference for every other backend."""
