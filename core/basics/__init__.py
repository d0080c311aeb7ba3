"""What every other part needs, with no knowledge of insurance: errors, settings, dates, files."""
