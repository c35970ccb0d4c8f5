"""Repair, and the orders that rank candidates."""
