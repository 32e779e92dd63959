"""The default method. `method.denoise` runs its stages, each of which is a module here."""
