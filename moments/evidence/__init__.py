"""What a method hands over: a distribution, a certificate, and the bracket between them."""
