"""An experience study: actual against expected lapses, by any columns."""
