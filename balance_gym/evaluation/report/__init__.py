"""A results folder as a page, and as tables for a paper."""
