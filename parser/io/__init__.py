"""Files: opening, atomic writes, limits and saved folders."""
