"""What is measured in a sum of members."""
