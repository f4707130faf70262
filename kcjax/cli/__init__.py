"""The kcenter command."""
