"""What a pickle of a fit or a table holds. docs/storage.md describes the formats."""
