"""The built-in methodologies. They load through entry points, as any other plugin does."""
