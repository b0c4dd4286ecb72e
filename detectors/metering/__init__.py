"""What follows a disturbance: its first waves and its phasors."""
