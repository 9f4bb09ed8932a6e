"""What every layer needs: errors, checks of numbers, arrays, threads and text."""
