"""A plant, and what a dispatch of it costs and breaks."""
