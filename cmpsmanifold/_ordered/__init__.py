"""The ordered cMPS: a gas with two ends and exactly N particles. `chain.py` has the state, and `search.py` finds it."""
