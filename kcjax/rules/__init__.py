"""Budgets and quotas, fast."""
