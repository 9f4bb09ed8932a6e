"""The error bars of a single cMPS, from the rungs of its ladder."""
