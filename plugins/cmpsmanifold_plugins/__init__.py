"""The built-in plugins. They use only public names, and load through the same entry point as any other."""
