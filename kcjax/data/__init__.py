"""Rows on a device or on disk: blocks, passes over them, and what a pass keeps."""
