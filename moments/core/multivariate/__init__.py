"""What the methods in several random variables share: a frame, size limits, and the form of a certificate."""
