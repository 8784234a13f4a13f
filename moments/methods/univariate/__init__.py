"""One random variable: a semi-infinite linear program on cells, solved as an LP, SOCP or Hankel SDP."""
