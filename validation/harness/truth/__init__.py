"""Checks against synthetic books whose next year is known."""
