"""What one number, label or comment means by itself, whichever file it stands in."""
