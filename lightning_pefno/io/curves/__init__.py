"""Stress–strain curves, as testing machines and spreadsheets save them."""
