"""What every layer needs: errors, times as text, and printing."""
