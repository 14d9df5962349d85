"""What the notebooks share, and what belongs to this one paper and not to the library."""
