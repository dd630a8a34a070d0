"""Spreadsheets, read as their sheets show them."""
