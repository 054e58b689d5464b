"""What users send, checked and put in one canonical form."""
