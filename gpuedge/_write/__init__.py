"""Labels in the user's own tools. Every write is all or nothing."""
