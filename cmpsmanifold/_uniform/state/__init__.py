"""States and tangent vectors: the cMPS, its gauge and its growth."""
