"""What every method is asked for and hands over: settings, a status, and a state that measures and stores itself."""
