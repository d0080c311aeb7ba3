"""From a file as it was exported or typed to typed columns. Every reader goes through here."""
