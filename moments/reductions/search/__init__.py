"""Problems that are easy once one scalar is fixed, by branch and bound on that scalar."""
