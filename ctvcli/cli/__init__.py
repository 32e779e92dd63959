"""The commands. Each turns options into settings, makes one call, and shows the result."""
