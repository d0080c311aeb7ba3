"""From files to an `Experience`: reading, checking, exposure and the guard against leaks."""
