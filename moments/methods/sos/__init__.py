"""Several random variables: the S-lemma, then the hierarchy of moments and sums of squares."""
