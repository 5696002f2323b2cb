"""`restore`: from a user's array to the layers and back."""
