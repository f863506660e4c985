"""The user's edges, checked and numbered."""
