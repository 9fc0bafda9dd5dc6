"""The stored documents, and how they print."""
