"""Prepares a recording for a filter: counts, spacing, unbroken runs, and what to tell the user."""
