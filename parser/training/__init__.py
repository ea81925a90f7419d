"""The one gradient loop, for every neural model."""
