"""Tables and pictures of results. Nothing here imports torch."""
