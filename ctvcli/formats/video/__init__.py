"""Frames, from a video file, a folder of images or a cube."""

__all__ = ["container", "frames"]
