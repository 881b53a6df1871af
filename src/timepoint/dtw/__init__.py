"""Dynamic programming on arrays. Knows no network."""
